//! Internal to Gravicast: batched packet I/O over AF_XDP and UDP.
