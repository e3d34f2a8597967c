//! `atomically_timeout`.

use std::thread;
use std::time::{Duration, Instant};

use hytm::{StmError, TVar, TimedOut, atomically_timeout, guard};

use crate::support::{Count, amid, elsewhere, guarded, set};

const LIMIT: Duration = Duration::from_millis(30);

#[test]
fn every_way_of_not_finishing_expires_and_writes_nothing() {
    let (noisy, quiet, contended, out) = (TVar::new(0), TVar::new(0), TVar::new(0), TVar::new(0));
    guarded(|| {
        for obstacle in ["sleep", "useless wake-ups", "failure", "conflict"] {
            let started = Instant::now();
            let outcome = amid(
                1,
                |_| set(&noisy, 0),
                || {
                    atomically_timeout(LIMIT, |tx| {
                        out.write(tx, 1)?;
                        match obstacle {
                            "sleep" => guard(quiet.read(tx)? > 0),
                            "useless wake-ups" => guard(noisy.read(tx)? > 0),
                            "failure" => Err(StmError::Failure),
                            _ => contended.read(tx).map(|_| elsewhere(|| set(&contended, 0))),
                        }
                    })
                },
            );
            assert_eq!(
                (outcome, out.read_atomic()),
                (Err(TimedOut), 0),
                "{obstacle}"
            );
            assert!(started.elapsed() >= LIMIT, "{obstacle}");
        }
    });
}

#[test]
fn zero_tries_once_and_the_maximum_waits() {
    let (ready, runs) = (TVar::new(false), Count::default());
    assert_eq!(
        atomically_timeout(Duration::ZERO, |tx| ready.read(tx)),
        Ok(false)
    );
    guarded(|| {
        thread::scope(|scope| {
            scope.spawn(|| (runs.wait_for(1), set(&ready, true)));
            let outcome = atomically_timeout(Duration::MAX, |tx| {
                runs.bump();
                guard(ready.read(tx)?)
            });
            assert_eq!(outcome, Ok(()));
        });
    });
}
