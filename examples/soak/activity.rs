//! What each of the soak's threads is doing, kept where the watchdog can read it.

use std::backtrace::Backtrace;
use std::cell::OnceCell;
use std::ptr;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicPtr, AtomicU64};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock};
use std::thread::{Builder, Scope, ScopedJoinHandle};

use crate::procfs;

/// Hundreds of threads run at once.
const STACK_SIZE: usize = 512 << 10;

static THREADS: Mutex<Vec<Arc<Activity>>> = Mutex::new(Vec::new());

thread_local!(static CURRENT: OnceCell<Listed> = const { OnceCell::new() });

pub struct Activity {
    pub name: &'static str,
    pub kernel_id: Option<u32>,
    #[cfg(unix)]
    pthread: usize,
    operation: AtomicPtr<&'static str>,
    operations: AtomicU64,
    pub backtrace: OnceLock<Backtrace>,
}

/// Made before the library's thread-locals and so dropped after them: an exiting thread is listed.
struct Listed(Arc<Activity>);

impl Drop for Listed {
    fn drop(&mut self) {
        threads().retain(|other| !Arc::ptr_eq(other, &self.0));
    }
}

/// No listed thread can exit while the guard is held.
pub fn threads() -> MutexGuard<'static, Vec<Arc<Activity>>> {
    THREADS.lock().unwrap()
}

pub fn list_this_thread(name: &'static str) {
    let activity = Arc::new(Activity {
        name,
        kernel_id: procfs::own_id(),
        #[cfg(unix)]
        // SAFETY: it has no preconditions.
        pthread: unsafe { libc::pthread_self() } as usize,
        operation: AtomicPtr::new(ptr::from_ref::<&str>(&"starting").cast_mut()),
        operations: AtomicU64::new(0),
        backtrace: OnceLock::new(),
    });
    threads().push(Arc::clone(&activity));
    CURRENT.with(|current| _ = current.set(Listed(activity)));
}

pub fn spawn<'scope, R: Send + 'scope>(
    scope: &'scope Scope<'scope, '_>,
    name: &'static str,
    work: impl FnOnce() -> R + Send + 'scope,
) -> ScopedJoinHandle<'scope, R> {
    let builder = Builder::new().name(name.into()).stack_size(STACK_SIZE);
    let listed = move || {
        list_this_thread(name);
        let result = work();
        doing(&"exiting");
        result
    };
    builder.spawn_scoped(scope, listed).unwrap()
}

fn with_current(visit: impl FnOnce(&Activity)) {
    let _ = CURRENT.try_with(|current| current.get().map(|listed| visit(&listed.0)));
}

/// It uses plain stores, since a lock or a fence here could hide one that the library lacks.
pub fn doing(operation: &'static &'static str) {
    with_current(|activity| {
        (activity.operation).store(ptr::from_ref(operation).cast_mut(), Relaxed);
        (activity.operations).store(activity.operations() + 1, Relaxed);
    });
}

impl Activity {
    pub fn operation(&self) -> &'static str {
        // SAFETY: only static references are stored there.
        unsafe { *self.operation.load(Relaxed) }
    }

    pub fn operations(&self) -> u64 {
        self.operations.load(Relaxed)
    }
}

/// Asks each thread that has no backtrace yet to take one. It is for a process about to abort.
#[cfg(unix)]
pub fn request_backtraces(threads: &MutexGuard<'_, Vec<Arc<Activity>>>) {
    extern "C" fn take_backtrace(_signal: libc::c_int) {
        if !crate::heap::is_inside() {
            with_current(|activity| _ = activity.backtrace.get_or_init(Backtrace::force_capture));
        }
    }
    // SAFETY: the handler allocates, but not inside the allocator. It may block on a lock of the
    // unwinder's, which costs only backtraces.
    unsafe { crate::signals::handle(libc::SIGUSR1, take_backtrace) };
    for thread in threads.iter().filter(|it| it.backtrace.get().is_none()) {
        // SAFETY: the guard keeps the thread from exiting.
        unsafe { libc::pthread_kill(thread.pthread as libc::pthread_t, libc::SIGUSR1) };
    }
}

#[cfg(not(unix))]
pub fn request_backtraces(_threads: &MutexGuard<'_, Vec<Arc<Activity>>>) {}
