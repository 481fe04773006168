//! Internal to Gravicast: the XDP program and its loader.
