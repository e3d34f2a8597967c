//! Builds a triangle mesh with honeycomb, cuts every edge in two in parallel, and drops it.
//!
//! `.ci/honeycomb bench` builds this once on each library. It prints one line: the milliseconds of
//! each phase, the peak resident MiB, and the numbers of vertices and faces.

use std::time::Instant;
use std::{array, env, fs};

use honeycomb_core::cmap::{CMap2, DartIdType, EdgeIdType};
use honeycomb_core::stm::atomically_with_err;
use honeycomb_kernels::grid_generation::GridBuilder;
use honeycomb_kernels::remeshing::{cut_inner_edge, cut_outer_edge};
use rayon::prelude::*;

/// The new darts that a cut takes on each side of its edge.
const DARTS_A_SIDE: usize = 3;

fn main() {
    let cells = env::args().nth(1).and_then(|text| text.parse().ok());
    let cells: usize = cells.expect("give the number of cells along a side of the grid");

    let ((mesh, cuts), build) = timed(|| build(cells));
    let ((), cut) = timed(|| cuts.par_iter().for_each(|&job| cut(&mesh, job)));
    let ((vertices, faces), count) = timed(|| {
        let vertices = mesh.par_iter_vertices().count();
        (vertices, mesh.par_iter_faces().count())
    });
    // Each cut adds a vertex, and a face on each side of its edge.
    assert_eq!(vertices, (cells + 1).pow(2) + cuts.len());
    assert_eq!(faces, 8 * cells.pow(2));
    let ((), drop) = timed(|| drop(mesh));

    let peak = peak_mebibytes();
    println!("{build:.1} {cut:.1} {count:.1} {drop:.1} {peak:.1} {vertices} {faces}");
}

/// The mesh, and each of its edges with the first of the darts set aside for cutting it.
fn build(cells: usize) -> (CMap2<f64>, Vec<(EdgeIdType, DartIdType)>) {
    let mut mesh = GridBuilder::<2, f64>::unit_triangles(cells);
    let edges: Vec<_> = mesh.iter_edges().collect();
    let mut next = mesh.allocate_used_darts(DARTS_A_SIDE * (mesh.n_darts() - 1));
    let cuts = edges.into_iter().map(|edge| {
        let sides = if mesh.is_i_free::<2>(edge) { 1 } else { 2 };
        let first = next;
        next += (sides * DARTS_A_SIDE) as DartIdType;
        (edge, first)
    });
    let cuts = cuts.collect();
    (mesh, cuts)
}

fn cut(mesh: &CMap2<f64>, (edge, first): (EdgeIdType, DartIdType)) {
    let dart = |offset: usize| first + offset as DartIdType;
    let is_outer = mesh.is_i_free::<2>(edge);
    // Without opacity, an attempt that overlaps a neighbour's cut may abort on what it half saw.
    let succeeded = (0..1000).any(|_| {
        let outcome = atomically_with_err(|tx| {
            if is_outer {
                cut_outer_edge(tx, mesh, edge, array::from_fn(dart))
            } else {
                cut_inner_edge(tx, mesh, edge, array::from_fn(dart))
            }
        });
        outcome.is_ok()
    });
    assert!(succeeded, "edge {edge} cannot be cut");
}

fn timed<R>(phase: impl FnOnce() -> R) -> (R, f64) {
    let start = Instant::now();
    (phase(), start.elapsed().as_secs_f64() * 1e3)
}

fn peak_mebibytes() -> f64 {
    let status = fs::read_to_string("/proc/self/status").expect("this needs Linux's /proc");
    let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"));
    let kibibytes = peak.and_then(|text| text.trim_end_matches("kB").trim().parse::<f64>().ok());
    kibibytes.expect("the kernel reports no peak memory") / 1024.0
}
