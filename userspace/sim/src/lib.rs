//! Internal to Gravicast: the protocol on virtual time.
