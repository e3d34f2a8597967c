//! Four ways for threads to add points to the clusters' sums.

use std::mem;

use crossbeam_utils::CachePadded;
use hytm::{TVar, atomically};
use hytm_workbench::compare::Runner;
use parking_lot::Mutex;

use super::clustering::{Point, Sum};

pub trait Sums: Sync {
    fn new(runner: &Runner, clusters: usize) -> Self;

    /// `own` has a sum for each cluster that only this thread sees, and is empty when a pass begins.
    fn add(&self, own: &mut [Sum], cluster: usize, point: &Point);

    /// Called by each thread when it finds no more points in this pass.
    fn hand_in(&self, _own: &[Sum]) {}

    /// Returns the sums and empties them, while no thread is adding.
    fn take(&self) -> Vec<Sum>;
}

pub struct Variables(Vec<CachePadded<TVar<Sum>>>);

impl Sums for Variables {
    fn new(runner: &Runner, clusters: usize) -> Self {
        Self(runner.spaced(clusters, TVar::default))
    }

    #[inline]
    fn add(&self, _: &mut [Sum], cluster: usize, point: &Point) {
        atomically(|tx| {
            self.0[cluster].modify(tx, |mut sum| {
                sum.add(point);
                sum
            })
        });
    }

    fn take(&self) -> Vec<Sum> {
        atomically(|tx| {
            self.0
                .iter()
                .map(|sum| sum.replace(tx, Sum::default()))
                .collect()
        })
    }
}

pub struct LockEach(Vec<CachePadded<Mutex<Sum>>>);

impl Sums for LockEach {
    fn new(runner: &Runner, clusters: usize) -> Self {
        Self(runner.spaced(clusters, Mutex::default))
    }

    #[inline]
    fn add(&self, _: &mut [Sum], cluster: usize, point: &Point) {
        self.0[cluster].lock().add(point);
    }

    fn take(&self) -> Vec<Sum> {
        self.0
            .iter()
            .map(|sum| mem::take(&mut *sum.lock()))
            .collect()
    }
}

pub struct OneLock(CachePadded<Mutex<Vec<Sum>>>);

impl Sums for OneLock {
    fn new(_: &Runner, clusters: usize) -> Self {
        Self(Mutex::new(vec![Sum::default(); clusters]).into())
    }

    #[inline]
    fn add(&self, _: &mut [Sum], cluster: usize, point: &Point) {
        self.0.lock()[cluster].add(point);
    }

    fn take(&self) -> Vec<Sum> {
        self.0.lock().iter_mut().map(mem::take).collect()
    }
}

/// Shares nothing until a pass ends. STAMP does not do this, but a tuned program would.
pub struct Private(OneLock);

impl Sums for Private {
    fn new(runner: &Runner, clusters: usize) -> Self {
        Self(OneLock::new(runner, clusters))
    }

    #[inline]
    fn add(&self, own: &mut [Sum], cluster: usize, point: &Point) {
        own[cluster].add(point);
    }

    fn hand_in(&self, own: &[Sum]) {
        for (sum, own) in self.0.0.lock().iter_mut().zip(own) {
            sum.merge(own);
        }
    }

    fn take(&self) -> Vec<Sum> {
        self.0.take()
    }
}
