//! K-means clustering, after the description of `kmeans` in the STAMP suite
//! (Cao Minh, Chung, Kozyrakis and Olukotun, IISWC 2008).
//!
//! In each pass the threads share out the points, find each one's nearest centre, and add the point
//! to that cluster's sum. Only the addition needs to be atomic. Fewer clusters mean more contention.

mod clustering;
mod sums;

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Barrier, Mutex, RwLock};

use crossbeam_utils::CachePadded;
use hytm_workbench::compare::{Member, Runner};

use crate::Family;
use clustering::{Clustering, POINTS, Sum};
use sums::{LockEach, OneLock, Private, Sums, Variables};

const DESCRIPTION: &str = "Each operation finds the nearest centre to one of 8,192 points in 16 \
    dimensions, then adds the point to that cluster's sum. There are 40 clusters for low contention \
    and 15 for high.";

/// The points that a thread takes at a time.
const BATCH: usize = 64;

pub fn members() -> Vec<Member> {
    let low = rivals::<40>(Family("K-means, low contention", &[]));
    let high = rivals::<15>(Family("K-means, high contention", &[]));
    low.chain(high)
        .map(|member| member.described(DESCRIPTION))
        .collect()
}

fn rivals<const CLUSTERS: usize>(family: Family) -> impl Iterator<Item = Member> {
    let others = [
        family.classic("a Mutex per cluster", shared::<LockEach, CLUSTERS>),
        family.classic("one Mutex", shared::<OneLock, CLUSTERS>),
        family.classic(
            "private sums, merged after each pass",
            shared::<Private, CLUSTERS>,
        ),
        family.sequential(sequential::<CLUSTERS>),
    ];
    family
        .policies(shared::<Variables, CLUSTERS>)
        .into_iter()
        .chain(others)
}

fn shared<S: Sums, const CLUSTERS: usize>(runner: &Runner) -> Result<(), String> {
    let (points, sums) = (&POINTS[..], S::new(runner, CLUSTERS));
    let clustering = RwLock::new(Clustering::new(CLUSTERS));
    // The barrier orders what the leader stores in these before the others' loads.
    let (next, is_over) = (
        CachePadded::new(AtomicUsize::new(0)),
        AtomicBool::new(false),
    );
    let barrier = Barrier::new(runner.setting.threads());
    runner.run(&|worker| {
        worker.work(|worker| {
            while !is_over.load(Relaxed) {
                let centres = clustering.read().unwrap().centres.clone();
                let mut own = vec![Sum::default(); CLUSTERS];
                while let Some(batch) = points.chunks(BATCH).nth(next.fetch_add(1, Relaxed)) {
                    for point in batch {
                        worker.operate(|_| sums.add(&mut own, centres.nearest(point), point));
                    }
                    if worker.is_time_up() {
                        break;
                    }
                }
                sums.hand_in(&own);
                if barrier.wait().is_leader() {
                    let taken = points.len().min(next.swap(0, Relaxed) * BATCH);
                    clustering.write().unwrap().advance(sums.take(), taken);
                    is_over.store(worker.is_time_up(), Relaxed);
                }
                barrier.wait();
            }
        });
    });
    clustering.into_inner().unwrap().check()
}

fn sequential<const CLUSTERS: usize>(runner: &Runner) -> Result<(), String> {
    let (points, clustering) = (&POINTS[..], Mutex::new(Clustering::new(CLUSTERS)));
    runner.run(&|worker| {
        // Taken once, before the clock starts.
        let mut clustering = clustering.lock().unwrap();
        worker.work(|worker| {
            loop {
                let mut sums = vec![Sum::default(); CLUSTERS];
                for point in points {
                    worker.operate(|_| sums[clustering.centres.nearest(point)].add(point));
                }
                clustering.advance(sums, points.len());
                if worker.is_time_up() {
                    break;
                }
            }
        });
    });
    clustering.into_inner().unwrap().check()
}
