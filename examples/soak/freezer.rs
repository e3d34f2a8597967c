//! Stops a thread at an arbitrary instruction, over and over.
//!
//! The victim is the one thread that takes `SIGALRM`, and it sets each alarm itself as it thaws. So
//! the signal finds it running, some microseconds further on. Its handler sends `FROZEN`, and
//! blocks until the freezer replies with the length of its next run, or zero for no more freezes.

use std::cell::Cell;
use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::sync::OnceLock;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;

use crate::activity::{self, doing};
use crate::victims::Victim;
use crate::workload::Shared;
use crate::{heap, signals};

const FROZEN: u32 = 0;
const FINISHED: u32 = 1;
/// A shorter alarm would ring before its handler had returned.
const SHORTEST_RUN_MICROS: u32 = 10;

/// The victim's end and the freezer's. Reading and writing them is allowed in a signal handler.
static LINE: OnceLock<(UnixStream, UnixStream)> = OnceLock::new();

thread_local!(static IS_VICTIM: Cell<bool> = const { Cell::new(false) });

/// Call it before spawning any thread.
pub fn install() {
    LINE.get_or_init(|| UnixStream::pair().unwrap());
    signals::set_blocked(libc::SIGALRM, true);
    // SAFETY: short of failing the soak, the handler only uses flags and makes system calls.
    unsafe { signals::handle(libc::SIGALRM, stand_still) };
}

fn send(mut end: &UnixStream, message: u32) {
    end.write_all(&message.to_ne_bytes()).unwrap();
}

fn receive(mut end: &UnixStream) -> u32 {
    let mut message = [0; 4];
    end.read_exact(&mut message).unwrap();
    u32::from_ne_bytes(message)
}

fn freeze_after(micros: u32) {
    signals::set_alarm(Duration::from_micros(micros.into()));
}

extern "C" fn stand_still(_signal: libc::c_int) {
    assert!(IS_VICTIM.get(), "a background thread took a signal");
    // A thread stopped in the allocator does stop others, and the guarantee says so.
    if heap::is_inside() {
        return freeze_after(SHORTEST_RUN_MICROS);
    }
    let (line, _) = LINE.get().unwrap();
    send(line, FROZEN);
    freeze_after(receive(line));
}

/// Runs `victim` on a new thread for about `span`, and its probe during each freeze. A probe that
/// the victim holds up makes the round miss its deadline. Returns the number of freezes.
pub fn freeze(victim: &Victim, span: Duration, shared: &Shared, rng: &mut Rng) -> u64 {
    let (victims_end, line) = LINE.get().unwrap();
    let (stop, mut victim_rng) = (AtomicBool::new(false), rng.fork());
    let work = || {
        // A thread's first calls register destructors, for which libc allocates behind our back.
        shared.warm_up(&mut victim_rng);
        IS_VICTIM.set(true);
        signals::set_blocked(libc::SIGALRM, false);
        freeze_after(SHORTEST_RUN_MICROS);
        while !stop.load(Relaxed) {
            (victim.work)(shared, &mut victim_rng);
        }
        signals::set_blocked(libc::SIGALRM, true);
        send(victims_end, FINISHED);
    };
    thread::scope(|scope| {
        let thread = activity::spawn(scope, victim.name, work);
        let (mut freezes, mut end) = (0, None);
        loop {
            doing(&"waiting for the victim to freeze or finish");
            if receive(line) == FINISHED {
                break;
            }
            let end = *end.get_or_insert_with(|| Instant::now() + span);
            (victim.probe)(shared, rng);
            freezes += 1;
            if Instant::now() < end {
                let run = SHORTEST_RUN_MICROS..victim.longest_run_micros;
                send(line, rng.u32(run));
            } else {
                stop.store(true, Relaxed);
                send(line, 0);
            }
        }
        doing(&"joining the victim");
        thread.join().unwrap();
        freezes
    })
}
