//! Values are dropped once, and only after their last reader.

use std::sync::atomic::AtomicIsize;
use std::sync::atomic::Ordering::Relaxed;

use hytm_stm::flush;
use loom::cell::UnsafeCell;

use super::*;

/// Loom reports a race if a use and the drop are not ordered.
pub(super) struct Watched {
    is_dropped: Arc<UnsafeCell<bool>>,
    alive: Arc<AtomicIsize>,
}

// SAFETY: loom checks every access to the cell.
unsafe impl Send for Watched {}
// SAFETY: as above.
unsafe impl Sync for Watched {}

impl Watched {
    pub(super) fn new(alive: &Arc<AtomicIsize>) -> Self {
        alive.fetch_add(1, Relaxed);
        #[allow(clippy::arc_with_non_send_sync)]
        Self {
            is_dropped: Arc::new(UnsafeCell::new(false)),
            alive: Arc::clone(alive),
        }
    }

    pub(super) fn assert_alive(&self) {
        // SAFETY: loom checks the access.
        let is_dropped = Arc::clone(&self.is_dropped).with(|flag| unsafe { *flag });
        assert!(!is_dropped, "used after its drop");
    }

    /// A check that the drop has happened before it is called.
    pub(super) fn assert_dropped_later(&self) -> impl FnOnce() + use<> {
        let is_dropped = Arc::clone(&self.is_dropped);
        // SAFETY: loom checks the access.
        move || assert!(is_dropped.with(|flag| unsafe { *flag }), "still alive")
    }
}

impl Drop for Watched {
    fn drop(&mut self) {
        // SAFETY: loom checks the access.
        self.is_dropped.with_mut(|flag| unsafe { *flag = true });
        self.alive.fetch_sub(1, Relaxed);
    }
}

#[test]
fn a_replaced_value_outlasts_its_reader() {
    check(2, || {
        let alive = Arc::default();
        let var = TVar::new(Watched::new(&alive));
        let shared = var.clone();
        let reader = loom::thread::spawn(move || {
            register_unexplored();
            atomically(|tx| shared.read_ref(tx).map(Watched::assert_alive));
        });
        (0..3).for_each(|_| atomically(|tx| var.write(tx, Watched::new(&alive))));
        join([reader]);
        drop(var);
        flush();
        assert_eq!(alive.load(Relaxed), 0);
    });
}

#[test]
fn the_last_handle_may_go_while_a_write_is_being_committed() {
    check(2, || {
        let (alive, vars) = (Arc::default(), vars());
        let var = TVar::new(Watched::new(&alive));
        let (mut handle, made_with) = (Some(var.clone()), Arc::clone(&alive));
        let writer = spawn(&vars, move |[a, ..]| {
            atomically(|tx| {
                handle
                    .take()
                    .map_or(Ok(()), |var| var.write(tx, Watched::new(&made_with)))?;
                a.write(tx, 1)
            });
        });
        drop(var);
        join([writer]);
        flush();
        assert_eq!((alive.load(Relaxed), values(&vars)), (0, [1, 0, 0]));
    });
}
