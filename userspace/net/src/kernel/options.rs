//! `getsockopt` and `setsockopt` for options that are integers or structs of integers.

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::{c_int, socklen_t};

/// A type that the kernel may overwrite.
///
/// # Safety
///
/// Every bit pattern must be a valid value.
pub(crate) unsafe trait Plain: Copy {}

// SAFETY: integers have no invalid values.
unsafe impl<const N: usize> Plain for [u32; N] {}

pub(crate) fn set<T: Copy>(fd: impl AsFd, level: c_int, name: c_int, value: T) -> io::Result<()> {
    let (fd, len) = (fd.as_fd().as_raw_fd(), size_of::<T>() as socklen_t);
    // SAFETY: the kernel reads `len` bytes, which is the size of `value`.
    let result = unsafe { libc::setsockopt(fd, level, name, (&raw const value).cast(), len) };
    if result == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

/// Fields that an older kernel does not know read as zero.
pub(crate) fn get<T: Plain>(fd: impl AsFd, level: c_int, name: c_int) -> io::Result<T> {
    // SAFETY: `T: Plain`, so zeroes are a valid value.
    let mut value: T = unsafe { std::mem::zeroed() };
    let (fd, mut len) = (fd.as_fd().as_raw_fd(), size_of::<T>() as socklen_t);
    // SAFETY: the kernel writes at most `len` bytes, and any bytes are a valid `T`.
    let result = unsafe { libc::getsockopt(fd, level, name, (&raw mut value).cast(), &mut len) };
    if result == 0 { Ok(value) } else { Err(io::Error::last_os_error()) }
}

/// Preferred busy polling: the worker's own system calls run the driver, and its interrupt stays
/// off while they keep coming. The figures are those that Firedancer uses. Needs CAP_NET_ADMIN.
pub(crate) fn prefer_busy_poll(fd: impl AsFd) -> io::Result<()> {
    const POLL_MICROS: c_int = 64;
    const BUDGET_PACKETS: c_int = 64;
    set(&fd, libc::SOL_SOCKET, libc::SO_PREFER_BUSY_POLL, 1)?;
    set(&fd, libc::SOL_SOCKET, libc::SO_BUSY_POLL, POLL_MICROS)?;
    set(&fd, libc::SOL_SOCKET, libc::SO_BUSY_POLL_BUDGET, BUDGET_PACKETS)
}
