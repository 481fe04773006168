//! Asking the processor to load memory ahead of its use.

const LINE_BYTES: usize = 64;

/// Starts to bring `value` into the cache, and does not wait for it.
pub(super) fn fetch<T>(value: &T) {
    prefetch(std::ptr::from_ref(value).cast(), size_of::<T>());
}

/// Starts to bring `len` bytes into the cache. Nothing is read, so any address will do.
#[inline]
pub fn prefetch(start: *const u8, len: usize) {
    for offset in (0..len + LINE_BYTES - 1).step_by(LINE_BYTES) {
        branches::prefetch_read_data::<u8, 0>(start.wrapping_add(offset));
    }
}
