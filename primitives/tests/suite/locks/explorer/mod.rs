//! Visits every state that some threads can reach on one lock, under sequential consistency.
//!
//! Loom checks orderings, but only along runs that end. This sees the cycles as well, which is
//! where livelock and starvation are.

mod machine;
mod stepped;

use std::collections::HashMap;

use hytm_primitives::lock_api::RawRwLock;
use hytm_primitives::locks::RawLock;
use petgraph::algo::kosaraju_scc;
use petgraph::graph::{DiGraph, NodeIndex};
use petgraph::visit::EdgeRef;

use machine::{Call, Machine, Next};
pub use stepped::Stepped;

const MOST_THREADS: usize = 3;
const MOST_WORDS: usize = 8;

#[derive(Debug, PartialEq, Eq)]
pub enum Fault {
    BothEnter,
    /// Several threads wait for ever.
    Deadlock,
    /// A thread waits for ever, although no other wants the lock.
    BlockedAlone,
    /// Threads keep writing and nobody enters.
    Livelock,
    /// A thread that keeps running never enters, while others do.
    Starvation,
    Overtaken,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Role {
    Reader,
    Writer,
}

/// Whether it counts when a waiter in the first role is overtaken by a rival in the second.
pub type Overtaking = fn(Role, Role) -> bool;

/// Who uses the lock, and what it claims. Any thread may stop asking at any time.
#[derive(Clone, Copy)]
pub struct Scenario {
    threads: usize,
    /// `None` is for ever, which suits only algorithms with finitely many states.
    rounds: Option<u8>,
    most_overtakes: Option<u8>,
    counts: Overtaking,
}

impl Scenario {
    pub fn endless(threads: usize) -> Self {
        Self {
            threads,
            rounds: None,
            most_overtakes: None,
            counts: |_, _| true,
        }
    }

    pub fn rounds(threads: usize, rounds: u8) -> Self {
        Self {
            rounds: Some(rounds),
            ..Self::endless(threads)
        }
    }

    pub fn overtaken_at_most(self, times: u8) -> Self {
        Self {
            most_overtakes: Some(times),
            ..self
        }
    }

    pub fn never_overtaken(self, counts: Overtaking) -> Self {
        Self {
            counts,
            ..self.overtaken_at_most(0)
        }
    }

    pub fn check<R: RawLock>(self) -> Result<(), Fault> {
        let lock = R::new(self.threads);
        // SAFETY: `Stepped` words keep no state, so each replay is a first call on a fresh lock.
        self.explore(0, &|Call { thread, releases }| unsafe {
            if releases {
                lock.release(thread)
            } else {
                lock.acquire(thread)
            }
        })
    }

    /// The first `readers` threads read, and the others write.
    pub fn check_with_readers<R: RawRwLock>(self, readers: usize) -> Result<(), Fault> {
        let lock = R::INIT;
        self.explore(
            readers,
            &|call| match (call.thread < readers, call.releases) {
                (true, false) => lock.lock_shared(),
                (false, false) => lock.lock_exclusive(),
                // SAFETY: as in `check`.
                (true, true) => unsafe { lock.unlock_shared() },
                // SAFETY: as in `check`.
                (false, true) => unsafe { lock.unlock_exclusive() },
            },
        )
    }

    fn explore(self, readers: usize, run: &dyn Fn(Call)) -> Result<(), Fault> {
        let mut search = Search {
            scenario: self,
            readers,
            machine: Machine::new(run),
        };
        let mut graph = Graph::new();
        let mut known = HashMap::from([(State::default(), graph.add_node(State::default()))]);
        let mut some_call_never_returns = false;
        let mut visited = 0;
        while visited < graph.node_count() {
            let from = NodeIndex::new(visited);
            visited += 1;
            for thread in 0..self.threads {
                let mut state = graph[from];
                if Some(state.threads[thread].rounds_done) == self.rounds {
                    continue;
                }
                match search.advance(&mut state, thread)? {
                    Some(step) => {
                        let to = *known.entry(state).or_insert_with(|| graph.add_node(state));
                        graph.add_edge(from, to, step);
                    }
                    None => some_call_never_returns = true,
                }
            }
        }
        check_cycles(&graph)?;
        match (some_call_never_returns, self.rounds) {
            (false, _) => Ok(()),
            // The few entries by others cannot account for that many tries.
            (true, Some(_)) => Err(Fault::Livelock),
            (true, None) => Err(Fault::Starvation),
        }
    }
}

type Graph = DiGraph<State, Step>;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct State {
    words: [u64; MOST_WORDS],
    threads: [Thread; MOST_THREADS],
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
struct Thread {
    phase: Phase,
    rounds_done: u8,
    /// One bit for each thread that has been waiting since before this one asked.
    behind: u8,
    overtaken: u8,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
enum Phase {
    #[default]
    Idle,
    Acquiring(usize),
    Inside,
    Releasing(usize),
}

struct Step {
    thread: usize,
    enters: bool,
}

struct Search<'a> {
    scenario: Scenario,
    readers: usize,
    machine: Machine<'a>,
}

impl Search<'_> {
    /// Lets `thread` make one access. Returns `None` if its call has gone on for too long.
    fn advance(&mut self, state: &mut State, thread: usize) -> Result<Option<Step>, Fault> {
        let phase = state.threads[thread].phase;
        let releases = matches!(phase, Phase::Inside | Phase::Releasing(_));
        let place = match phase {
            Phase::Acquiring(place) | Phase::Releasing(place) => place,
            Phase::Idle | Phase::Inside => {
                self.machine.place(Call { thread, releases }, Vec::new())
            }
        };
        if phase == Phase::Idle && self.scenario.most_overtakes.is_some() {
            state.threads[thread].behind = self.waiters_ahead(state, thread);
        }

        let word = &mut state.words[self.machine.places[place].word];
        let outcome = self.machine.step(place, *word);
        *word = outcome.written.unwrap_or(*word);

        let phase = match (outcome.next, releases) {
            (Next::NeverReturns, _) => return Ok(None),
            (Next::At(place), false) => Phase::Acquiring(place),
            (Next::At(place), true) => Phase::Releasing(place),
            (Next::Returned, false) => {
                self.enter(state, thread)?;
                Phase::Inside
            }
            (Next::Returned, true) => {
                state.threads[thread].rounds_done += u8::from(self.scenario.rounds.is_some());
                Phase::Idle
            }
        };
        state.threads[thread].phase = phase;
        Ok(Some(Step {
            thread,
            enters: phase == Phase::Inside,
        }))
    }

    fn waiters_ahead(&self, state: &State, thread: usize) -> u8 {
        (0..MOST_THREADS)
            .filter(|&other| match state.threads[other].phase {
                Phase::Acquiring(place) => self.machine.places[place].has_waited,
                _ => false,
            })
            .filter(|&waiter| self.excludes(waiter, thread))
            .filter(|&waiter| (self.scenario.counts)(self.role(waiter), self.role(thread)))
            .map(|waiter| 1 << waiter)
            .sum()
    }

    fn role(&self, thread: usize) -> Role {
        if thread < self.readers {
            Role::Reader
        } else {
            Role::Writer
        }
    }

    fn excludes(&self, one: usize, other: usize) -> bool {
        self.role(one) == Role::Writer || self.role(other) == Role::Writer
    }

    fn enter(&self, state: &mut State, thread: usize) -> Result<(), Fault> {
        let behind = std::mem::take(&mut state.threads[thread].behind);
        state.threads[thread].overtaken = 0;
        for (number, other) in state.threads.iter_mut().enumerate() {
            if other.phase == Phase::Inside && self.excludes(number, thread) {
                return Err(Fault::BothEnter);
            }
            other.behind &= !(1 << thread);
            other.overtaken += (behind >> number) & 1;
            if self
                .scenario
                .most_overtakes
                .is_some_and(|most| other.overtaken > most)
            {
                return Err(Fault::Overtaken);
            }
        }
        Ok(())
    }
}

/// Looks for an endless run in which one thread's call never returns, although every thread that
/// is not idle keeps taking steps.
fn check_cycles(graph: &Graph) -> Result<(), Fault> {
    for victim in 0..MOST_THREADS {
        let in_a_call = |state: &State| {
            matches!(
                state.threads[victim].phase,
                Phase::Acquiring(_) | Phase::Releasing(_)
            )
        };
        let stuck = graph.filter_map(
            |_, state| in_a_call(state).then_some(state),
            |_, step| Some(step),
        );
        for mut cycle in kosaraju_scc(&stuck) {
            cycle.sort_unstable();
            let steps: Vec<&Step> = cycle
                .iter()
                .flat_map(|&state| stuck.edges(state))
                .filter(|edge| cycle.binary_search(&edge.target()).is_ok())
                .map(|edge| *edge.weight())
                .collect();
            let first = stuck[cycle[0]];
            let runs = |thread| steps.iter().any(|step| step.thread == thread);
            let is_idle = |thread: usize| first.threads[thread].phase == Phase::Idle;
            if !(0..MOST_THREADS).all(|thread| runs(thread) || is_idle(thread)) {
                continue;
            }
            return Err(if steps.iter().any(|step| step.enters) {
                Fault::Starvation
            } else if cycle.iter().any(|&state| stuck[state].words != first.words) {
                Fault::Livelock
            } else if steps.iter().all(|step| step.thread == victim) {
                Fault::BlockedAlone
            } else {
                Fault::Deadlock
            });
        }
    }
    Ok(())
}
