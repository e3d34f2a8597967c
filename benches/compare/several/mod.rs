//! One operation on several objects chosen at run time, with and without a thread that stalls.
//!
//! Each object holds a token that no other holds. A write passes the chosen objects' tokens round,
//! so one that is not atomic copies a token and loses another.

mod lock;
mod stores;

use std::thread;
use std::time::Duration;

use fastrand::Rng;
use hytm_primitives::lock_api;
use hytm_primitives::locks::Elided;
use hytm_workbench::compare::{Axis, Engine, Member, Runner, Tally};

use crate::Family;
use stores::{InOrder, OneLock, Store, Variables};

const STALL: Duration = Duration::from_millis(1);
const BETWEEN_STALLS: Duration = Duration::from_millis(4);
const REQUEST_INTERVAL: Duration = Duration::from_micros(20);

const SEVERAL: &str = "Each operation picks a few objects at random, as many as the span, and \
    reads them or passes their values round.";
const STALLED: &str = "The writes of \"Several objects\", while one of the threads sleeps for 1 ms \
    inside its section and then for 4 ms outside it. The figures are the other threads'. For \
    latency, each is due to begin an operation every 20 µs, which is timed from when it was due.";

pub fn members() -> Vec<Member> {
    let several = Family("Several objects", &[Axis::Objects, Axis::Reads, Axis::Span]);
    let several = rivals::<false>(several).map(|member| {
        member
            .described(SEVERAL)
            .by_default(Axis::Objects, &[1024, 128, 16])
    });
    let stalled = Family("Stalled holder", &[Axis::Objects, Axis::Span]);
    let stalled = rivals::<true>(stalled).map(|member| {
        member
            .described(STALLED)
            .by_default(Axis::Objects, &[128, 16, 1024])
            .by_default(Axis::Span, &[4])
            .for_threads(2..=usize::MAX)
            .paced(REQUEST_INTERVAL)
    });
    several.chain(stalled).collect()
}

fn rivals<const STALLS: bool>(family: Family) -> impl Iterator<Item = Member> {
    use parking_lot::{Mutex, RwLock};
    type ElidedMutex<T> = lock_api::Mutex<Elided, T>;

    let locks = [
        family.classic(
            "parking_lot Mutexes in order",
            trial::<InOrder<Mutex<_>>, STALLS>,
        ),
        family.classic(
            "parking_lot RwLocks in order",
            trial::<InOrder<RwLock<_>>, STALLS>,
        ),
        family.classic(
            "one std Mutex",
            trial::<OneLock<std::sync::Mutex<_>>, STALLS>,
        ),
        family.classic("one parking_lot Mutex", trial::<OneLock<Mutex<_>>, STALLS>),
        family.classic(
            "one parking_lot RwLock",
            trial::<OneLock<RwLock<_>>, STALLS>,
        ),
        family
            .classic(
                "one RTM-elided lock",
                trial::<OneLock<ElidedMutex<_>>, STALLS>,
            )
            .on(Engine::Elision),
    ];
    family
        .policies(trial::<Variables, STALLS>)
        .into_iter()
        .chain(locks)
}

/// A name in the low 16 bits, and above them how often it has been passed on.
type Token = u64;

fn name(token: Token) -> u16 {
    token as u16
}

fn passed_on(token: Token) -> Token {
    token + (1 << 16)
}

/// Picks distinct objects in random order, in time that depends only on how many.
struct Picker {
    objects: Vec<u16>,
    span: usize,
    rng: Rng,
}

impl Picker {
    #[inline]
    fn pick(&mut self) -> &[u16] {
        for at in 0..self.span {
            let other = self.rng.u32(at as u32..self.objects.len() as u32);
            self.objects.swap(at, other as usize);
        }
        &self.objects[..self.span]
    }
}

fn trial<S: Store, const STALLS: bool>(runner: &Runner) -> Result<(), String> {
    let (objects, span) = (runner.setting.objects(), runner.setting.span());
    let store = S::new(runner);
    let tally = runner.run(&|worker| {
        let mut picker = Picker {
            objects: (0..objects as u16).collect(),
            span,
            rng: Rng::with_seed(!(worker.index as u64)),
        };
        if STALLS && worker.index == 0 {
            return worker.work(|worker| {
                while !worker.is_time_up() {
                    // One stall for each operation, however often a transaction is rerun.
                    let mut stall = Some(STALL);
                    let pause = || stall.take().map_or((), thread::sleep);
                    store.pass_round(picker.pick(), &mut worker.tally, pause);
                    worker.tally.add(span as u64);
                    thread::sleep(BETWEEN_STALLS);
                }
            });
        }
        worker.repeat(|choice, tally| {
            if choice.read {
                store.read(picker.pick(), tally);
            } else {
                store.pass_round(picker.pick(), tally, || ());
                tally.add(span as u64);
            }
        });
    });
    if let Some(aborts) = store.elision_aborts() {
        runner.count_elision(tally.elided, aborts);
    }
    check(store.tokens(), tally)
}

fn check(mut tokens: Vec<Token>, tally: Tally) -> Result<(), String> {
    tokens.sort_unstable_by_key(|&token| name(token));
    if !tokens
        .iter()
        .map(|&token| name(token))
        .eq(0..tokens.len() as u16)
    {
        return Err("one token was copied and another lost".into());
    }
    tally.check(tokens.iter().map(|token| token >> 16).sum())
}
