//! The few signal calls that the soak needs.

use std::mem::MaybeUninit;
use std::ptr;
use std::time::Duration;

use libc::c_int;

unsafe extern "C" {
    // The `libc` crate leaves it out on Linux.
    fn setitimer(which: c_int, new: *const libc::itimerval, old: *mut libc::itimerval) -> c_int;
}

/// # Safety
///
/// `handler` is sound at any instruction of any thread that takes `signal`.
pub unsafe fn handle(signal: c_int, handler: extern "C" fn(c_int)) {
    // SAFETY: the caller's promise.
    unsafe { libc::signal(signal, handler as *const () as libc::sighandler_t) };
}

/// Applies to this thread, and to those that it goes on to spawn.
pub fn set_blocked(signal: c_int, is_blocked: bool) {
    let how = match is_blocked {
        true => libc::SIG_BLOCK,
        false => libc::SIG_UNBLOCK,
    };
    let mut set = MaybeUninit::uninit();
    // SAFETY: `sigemptyset` fills `set` before it is read.
    unsafe {
        libc::sigemptyset(set.as_mut_ptr());
        libc::sigaddset(set.as_mut_ptr(), signal);
        libc::pthread_sigmask(how, set.as_ptr(), ptr::null_mut());
    }
}

/// Sends the process one `SIGALRM` after `delay`, or cancels it if that is zero.
pub fn set_alarm(delay: Duration) {
    let timeval = |time: Duration| libc::timeval {
        tv_sec: time.as_secs() as _,
        tv_usec: time.subsec_micros() as _,
    };
    let timer = libc::itimerval {
        it_interval: timeval(Duration::ZERO),
        it_value: timeval(delay),
    };
    // SAFETY: it reads `timer`, and writes nothing.
    let status = unsafe { setitimer(libc::ITIMER_REAL, &timer, ptr::null_mut()) };
    assert_eq!(status, 0, "the alarm could not be set");
}
