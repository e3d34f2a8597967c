//! Guarded sections, and on Unix the two forms of interrupt control.

use hytm_primitives::guarded::{GuardedSection, QueuedSection, TSection};
use hytm_workbench::compare::{Axis, Member, Runner};

use crate::Family;

pub fn members() -> Vec<Member> {
    let family = Family("Guarded sections", &[Axis::Objects]);
    let sections = family.twins(
        "guarded section",
        requests::<QueuedSection<_>>,
        requests::<TSection<_>>,
    );
    #[cfg(unix)]
    let interrupts = [
        Family(family.0, &[]).classic("nesting section that masks signals", signals::masked),
        Family(family.0, &[]).classic("handler that defers its second half", signals::deferred),
    ];
    #[cfg(not(unix))]
    let interrupts = [];
    sections.into_iter().chain(interrupts).collect()
}

/// Each caller waits for its reply, which keeps the queue from growing without bound.
fn requests<S: GuardedSection<u64>>(runner: &Runner) -> Result<(), String> {
    let sections = runner.objects(|| S::new(0));
    let tally = runner.run(&|worker| {
        worker.repeat(|choice, tally| {
            sections[choice.object].submit(|count| *count += 1).wait();
            tally.add(1);
        });
    });
    tally.check(
        sections
            .iter()
            .map(|section| section.submit(|count| *count).wait())
            .sum(),
    )
}

#[cfg(unix)]
mod signals {
    use std::sync::Arc;
    use std::{mem, ptr};

    use hytm_primitives::guarded::{DeferredHandler, GuardedSection, MaskedSection, QueuedSection};
    use hytm_workbench::compare::Runner;
    use libc::SIGUSR2;

    /// Enters twice and leaves twice. The mask is examined afterwards, as that is a system call too.
    pub fn masked(runner: &Runner) -> Result<(), String> {
        let section = MaskedSection::new(&[SIGUSR2]).map_err(|error| error.to_string())?;
        let tally = runner.run(&|worker| {
            let at_first = is_masked();
            worker.repeat(|_, _| section.run(|| section.run(|| ())));
            let after_inner_section = section.run(|| {
                section.run(|| ());
                is_masked()
            });
            worker
                .tally
                .require(after_inner_section && is_masked() == at_first);
        });
        tally.check(0)
    }

    fn is_masked() -> bool {
        // SAFETY: all zeros is a valid set, and with a null new set the call only reads the mask.
        unsafe {
            let mut mask = mem::zeroed();
            libc::pthread_sigmask(libc::SIG_BLOCK, ptr::null(), &mut mask);
            libc::sigismember(&mask, SIGUSR2) == 1
        }
    }

    /// Each thread signals itself, and second halves must account for every signal.
    pub fn deferred(runner: &Runner) -> Result<(), String> {
        let section = Arc::new(QueuedSection::new(0));
        let handler =
            DeferredHandler::install(SIGUSR2, &section, |total, signals| *total += signals)
                .map_err(|error| error.to_string())?;
        let tally = runner.run(&|worker| {
            worker.repeat(|_, tally| {
                // SAFETY: the signal goes to this thread, and a handler is installed.
                tally.require(unsafe { libc::raise(SIGUSR2) } == 0);
                tally.add(1);
            });
        });
        drop(handler);
        tally.check(section.submit(|total| *total as u64).wait())
    }
}
