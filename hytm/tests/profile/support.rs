//! Staging conflicts and sleeps, and finding them in the reports.

use std::pin::Pin;
use std::sync::{Mutex, PoisonError};
use std::task::{Context, Waker};
use std::thread;

use hytm::profile::{self, Site};
use hytm::{Policy, TVar, set_policy};

/// Runs `test` in software with an empty profile, and apart from other tests, which share that.
pub fn alone<R>(test: impl FnOnce() -> R) -> R {
    static ALONE: Mutex<()> = Mutex::new(());
    let _alone = ALONE.lock().unwrap_or_else(PoisonError::into_inner);
    set_policy(Policy::software_only());
    profile::reset();
    hytm_testkit::deadline(120, test)
}

/// Runs `work` to its end on another thread, which is how a closure gets a rival mid-attempt.
pub fn elsewhere(work: impl FnOnce() + Send) {
    thread::scope(|scope| scope.spawn(work).join().unwrap());
}

/// Writes `vars` from another thread, the first time that it is called.
pub fn rival<'a>(vars: &'a [&TVar<u32>]) -> impl FnMut() + 'a {
    let mut vars = Some(vars);
    move || {
        if let Some(vars) = vars.take() {
            elsewhere(|| vars.iter().for_each(|var| var.write_atomic(9)));
        }
    }
}

pub fn labelled<const N: usize>(labels: [&str; N]) -> [TVar<u32>; N] {
    labels.map(|label| TVar::new(0).labelled(label))
}

/// The site that lost most.
pub fn worst() -> Site {
    let report = profile::report();
    assert!(report.is_complete);
    report.sites.into_iter().next().expect("a site")
}

/// The labels of a site's culprits, in alphabetical order.
pub fn blamed(site: &Site) -> Vec<&str> {
    let labels = site.culprits.iter().map(|it| it.variable.label.as_deref());
    let mut labels = Vec::from_iter(labels.map(|label| label.unwrap_or("no label")));
    labels.sort_unstable();
    labels
}

/// Polls twice, since a first poll may only yield. Says whether the future is ready.
pub fn poll(mut future: Pin<&mut impl Future>) -> bool {
    let mut context = Context::from_waker(Waker::noop());
    (0..2).any(|_| future.as_mut().poll(&mut context).is_ready())
}
