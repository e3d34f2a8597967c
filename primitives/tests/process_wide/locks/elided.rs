//! The elided lock, as the policy changes and as pages are dropped.

use std::process::Command;
use std::sync::PoisonError;
use std::{env, thread};

use hytm::Policy;
use hytm_primitives::lock_api::Mutex;
use hytm_primitives::locks::Elided;
use hytm_testkit::deadline;

use crate::elision::commits_soon;

/// Runs `test` on a new thread, whose lock has learned nothing, while no other test runs.
fn alone(test: impl FnOnce(&Mutex<Elided, ()>) + Send) {
    static TURN: std::sync::Mutex<()> = std::sync::Mutex::new(());
    let _turn = TURN.lock().unwrap_or_else(PoisonError::into_inner);
    deadline(120, || {
        thread::scope(|scope| _ = scope.spawn(|| test(&Mutex::new(()))));
    });
}

#[test]
fn follows_the_policy() {
    alone(|mutex| {
        let has_hardware = hytm::hardware().is_ok();
        let policies = [
            Policy::software_only(),
            Policy::hardware_first(1),
            Policy::software_only(),
            Policy::adaptive(),
        ];
        let committed = policies.map(|policy| {
            hytm::set_policy(policy);
            commits_soon(mutex, |()| ())
        });
        assert_eq!(committed, [false, has_hardware, false, has_hardware]);
    });
}

/// The emulator does not follow a child, so there the variable has to be set from outside.
#[test]
fn follows_the_environment() {
    alone(|mutex| {
        if env::var_os("HYTM_HTM").is_some_and(|setting| setting == "off") {
            return assert!(!commits_soon(mutex, |()| ()));
        }
        let child = Command::new(env::current_exe().unwrap())
            .arg("follows_the_environment")
            .env("HYTM_HTM", "off")
            .output()
            .unwrap();
        let report = String::from_utf8_lossy(&child.stdout);
        assert!(report.contains("ok. 1 passed"), "{report}");
    });
}

#[cfg(all(target_os = "linux", target_arch = "x86_64", not(miri)))]
mod commits_again {
    use hytm_probe::pages::{self, Pages};

    use super::*;
    use crate::elision::{in_hardware, section};

    /// `touch` runs only in hardware, so the fallback never maps its page.
    fn after(mutex: &Mutex<Elided, ()>, drop_pages: impl Fn(), touch: impl Fn()) {
        let has_hardware = hytm::hardware().is_ok();
        for round in 0..3 {
            drop_pages();
            let committed = commits_soon(mutex, |()| {
                if in_hardware() {
                    touch();
                }
            });
            assert_eq!(committed, has_hardware, "dead in round {round}");
        }
    }

    // A function with no other code on its page.
    std::arch::global_asm!(
        ".pushsection .text.lonely, \"ax\"",
        ".skip 8192, 0x90",
        ".globl hytm_lonely_function",
        "hytm_lonely_function: ret",
        ".skip 8192, 0x90",
        ".popsection",
    );

    unsafe extern "C" {
        safe fn hytm_lonely_function();
    }

    #[test]
    fn after_code_is_dropped() {
        alone(|mutex| after(mutex, pages::drop_code, || hytm_lonely_function()));
    }

    #[test]
    fn after_the_stack_is_dropped() {
        alone(|mutex| {
            after(
                mutex,
                pages::drop_unused_stack,
                pages::write_deep_in_the_stack,
            )
        });
    }

    #[test]
    fn after_thread_locals_are_dropped() {
        thread_local!(static LOCAL: Pages = const { Pages::new() });
        alone(|mutex| {
            after(
                mutex,
                || LOCAL.with(Pages::drop_them),
                || LOCAL.with(Pages::write),
            )
        });
    }

    static DATA: Pages = Pages::new();

    #[test]
    fn after_data_is_dropped() {
        alone(|mutex| after(mutex, || DATA.drop_them(), || DATA.write()));
    }

    /// System calls abort as missing pages do, and teach the lock to look for those less often.
    #[test]
    fn after_system_calls_have_been_taken_for_missing_pages() {
        alone(|mutex| {
            for _ in 0..5 {
                (0..60).for_each(|_| _ = section(mutex, |()| thread::yield_now()));
                assert_eq!(commits_soon(mutex, |()| ()), hytm::hardware().is_ok());
            }
            after(mutex, || DATA.drop_them(), || DATA.write());
        });
    }
}
