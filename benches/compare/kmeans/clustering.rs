//! The points, the arithmetic of a pass, and the check of its result.
//!
//! Coordinates are integers, so a sum is the same in any order and the check can be exact.

use std::array;
use std::collections::BTreeMap;
use std::sync::{LazyLock, Mutex};

use fastrand::Rng;

const DIMENSIONS: usize = 16;

/// Coordinates are below 4,096, so that a squared distance fits in an `i32`.
pub type Point = [i16; DIMENSIONS];

/// Bell-shaped clouds around 16 random places.
pub static POINTS: LazyLock<Vec<Point>> = LazyLock::new(|| {
    let mut rng = Rng::with_seed(1);
    let clouds: [Point; 16] = array::from_fn(|_| array::from_fn(|_| rng.i16(0..2048)));
    let point = |_| {
        let cloud = clouds[rng.usize(..clouds.len())];
        cloud.map(|corner| corner + (0..4).map(|_| rng.i16(0..512)).sum::<i16>())
    };
    (0..8192).map(point).collect()
});

/// The points that one pass gave to one cluster.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sum {
    points: i32,
    coordinates: [i32; DIMENSIONS],
}

impl Sum {
    #[inline]
    pub fn add(&mut self, point: &Point) {
        self.merge(&Self {
            points: 1,
            coordinates: point.map(i32::from),
        });
    }

    #[inline]
    pub fn merge(&mut self, other: &Self) {
        self.points += other.points;
        for (total, more) in self.coordinates.iter_mut().zip(&other.coordinates) {
            *total += more;
        }
    }

    fn mean(&self) -> Option<Point> {
        let round = |total| ((total + self.points / 2) / self.points) as i16;
        (self.points > 0).then(|| self.coordinates.map(round))
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Centres(Vec<Point>);

impl Centres {
    /// The points are in random order, so the first few are a random choice.
    fn initial(clusters: usize) -> Self {
        Self(POINTS[..clusters].to_vec())
    }

    /// Never inlined, so that every member runs the same machine code for it.
    #[inline(never)]
    pub fn nearest(&self, point: &Point) -> usize {
        let (mut least, mut nearest) = (i32::MAX, 0);
        for (cluster, centre) in self.0.iter().enumerate() {
            let gaps = centre.iter().zip(point).map(|(a, b)| i32::from(a - b));
            let distance = gaps.map(|gap| gap * gap).sum();
            // Unlike `min_by_key`, this leaves the distance to be vectorized.
            if distance < least {
                (least, nearest) = (distance, cluster);
            }
        }
        nearest
    }

    fn sums(&self, points: &[Point]) -> Vec<Sum> {
        let mut sums = vec![Sum::default(); self.0.len()];
        for point in points {
            sums[self.nearest(point)].add(point);
        }
        sums
    }
}

/// Passes from the initial centres until none moves, over and over.
pub struct Clustering {
    pub centres: Centres,
    passes: Vec<Vec<Sum>>,
    /// The last pass, if time ran out during it, and how many points it took.
    unfinished: Option<(Vec<Sum>, usize)>,
}

impl Clustering {
    pub fn new(clusters: usize) -> Self {
        Self {
            centres: Centres::initial(clusters),
            passes: Vec::new(),
            unfinished: None,
        }
    }

    /// Ends a pass over the first `taken` points. If that is all, moves each centre to its mean.
    pub fn advance(&mut self, sums: Vec<Sum>, taken: usize) {
        if taken < POINTS.len() {
            self.unfinished = Some((sums, taken));
            return;
        }
        let means = sums.iter().zip(&self.centres.0);
        let moved = Centres(means.map(|(sum, &old)| sum.mean().unwrap_or(old)).collect());
        self.centres = if moved == self.centres {
            Centres::initial(sums.len())
        } else {
            moved
        };
        self.passes.push(sums);
    }

    /// Checks every sum of every pass against a plain loop's.
    pub fn check(self) -> Result<(), String> {
        // By the number of clusters. Every run needs the same passes, so they are worked out once.
        static REFERENCES: Mutex<BTreeMap<usize, Clustering>> = Mutex::new(BTreeMap::new());

        let clusters = self.centres.0.len();
        let mut references = REFERENCES.lock().unwrap();
        let reference = references
            .entry(clusters)
            .or_insert_with(|| Self::new(clusters));
        while reference.passes.len() < self.passes.len() {
            reference.advance(reference.centres.sums(&POINTS), POINTS.len());
        }
        let whole = self
            .passes
            .iter()
            .zip(&reference.passes)
            .map(|(found, expected)| found == expected);
        let last = self
            .unfinished
            .map(|(found, taken)| found == self.centres.sums(&POINTS[..taken]));
        match whole.chain(last).position(|is_right| !is_right) {
            None => Ok(()),
            Some(pass) => Err(format!(
                "the sums of pass {} differ from a plain loop's",
                pass + 1
            )),
        }
    }
}
