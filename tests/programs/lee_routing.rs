//! Routes are cheapest paths, alone and under contention, and the self-check can fail.

use std::convert::Infallible;
use std::num::NonZeroUsize;
use std::thread;

use fastrand::Rng;
use hytm::{TVar, atomically};
use hytm_testkit::{deadline, property};
use hytm_workbench::lee::{
    Board, Cells, Grid, Join, PlainGrid, Point, Router, Solution, TVarGrid, route_board,
};

use crate::board;

fn solve(board: &Board, threads: usize) -> Solution {
    let threads = NonZeroUsize::new(threads).unwrap();
    deadline(120, || {
        route_board(board, &TVarGrid::new(board), threads, &|| ()).unwrap()
    })
}

/// The least cost of a join, by relaxing every cell until nothing improves.
fn least_cost(board: &Board, depths: &[u32], Join { from, to }: Join) -> u128 {
    let mut best = vec![u128::MAX; board.cells()];
    best[board.cell(from)] = 1 << depths[board.cell(from)];
    loop {
        let before = best.clone();
        for point in board
            .points()
            .filter(|&point| point == to || !board.is_pad(point))
        {
            let cell = board.cell(point);
            for side in board.neighbours(point) {
                best[cell] =
                    best[cell].min(best[board.cell(side)].saturating_add(1 << depths[cell]));
            }
        }
        if best == before {
            return best[board.cell(to)];
        }
    }
}

/// Lays `routes` again in the given order, and returns the depths and what was paid.
fn assert_each_is_cheapest(board: &Board, routes: &[(Join, Vec<Point>)]) -> (Vec<u32>, u128) {
    let (mut depths, mut total) = (vec![0; board.cells()], 0);
    for (join, route) in routes {
        let paid: u128 = route
            .iter()
            .map(|&point| 1 << depths[board.cell(point)])
            .sum();
        assert_eq!(
            paid,
            least_cost(board, &depths, *join),
            "{join:?} took {route:?}"
        );
        route
            .iter()
            .for_each(|&point| depths[board.cell(point)] += 1);
        total += paid;
    }
    (depths, total)
}

fn assert_routed_cheaply_in_file_order(board: &Board) -> Solution {
    let (grid, mut router) = (TVarGrid::new(board), Router::new(board));
    let laid: Vec<_> = board
        .joins()
        .iter()
        .map(|&join| (join, grid.lay(&mut router, join)))
        .collect();
    let (_, paid) = assert_each_is_cheapest(board, &laid);
    let routes = laid.into_iter().map(|(_, route)| route).collect();
    let solution = Solution {
        routes,
        depths: grid.depths(),
        attempts: router.attempts(),
    };
    assert_eq!(solution.check(board), Ok(()));
    assert_eq!(solution.cost(), paid.into());
    solution
}

/// Pads sit on even columns and rows, so none is walled in.
fn crowded_board(seed: u64, joins: usize) -> Board {
    let mut rng = Rng::with_seed(seed);
    let mut pad = || format!("{} {}", 2 * rng.u32(..6), 2 * rng.u32(..4));
    let joins: String = (0..joins)
        .map(|_| format!("J {} {}\n", pad(), pad()))
        .collect();
    board(&format!("B 11 8\n{joins}E"))
}

#[test]
fn each_route_is_a_cheapest_path() {
    fn holds(seed: u64) {
        assert_routed_cheaply_in_file_order(&crowded_board(seed, 25));
    }
    deadline(120, || property(20, 100, holds as fn(u64)));
}

#[test]
fn contending_routes_are_cheapest_in_the_order_of_their_commits() {
    let board = crowded_board(hytm_testkit::seed(), 240);
    let (grid, next_ticket) = (TVarGrid::new(&board), TVar::new(0_u32));
    let lay_all = |joins: &[Join]| {
        let mut router = Router::new(&board);
        let lay = |&join| {
            let mut first_attempt = true;
            atomically(|tx| {
                let route = grid.lay_in(tx, &mut router, join)?;
                if std::mem::take(&mut first_attempt) {
                    // Lets others commit under this search, even on one core.
                    thread::yield_now();
                }
                let ticket = next_ticket.read(tx)?;
                next_ticket.write(tx, ticket + 1)?;
                Ok((ticket, (join, route)))
            })
        };
        joins.iter().map(lay).collect::<Vec<_>>()
    };
    let mut laid: Vec<_> = deadline(120, || {
        thread::scope(|scope| {
            let shares = board.joins().chunks(60);
            let threads: Vec<_> = shares.map(|joins| scope.spawn(|| lay_all(joins))).collect();
            threads
                .into_iter()
                .flat_map(|thread| thread.join().unwrap())
                .collect()
        })
    });
    laid.sort_by_key(|(ticket, _)| *ticket);
    let routes: Vec<_> = laid.into_iter().map(|(_, route)| route).collect();
    assert_eq!(assert_each_is_cheapest(&board, &routes).0, grid.depths());
}

#[test]
fn a_route_laid_across_the_wave_makes_the_search_run_again() {
    // The second join lies inside the first one's wave, but off its route.
    let board = board("B 9 5\nJ 0 0 8 0\nJ 0 3 3 3\nE");
    let (grid, mut router) = (TVarGrid::new(&board), Router::new(&board));
    let mut rival = Some(|| grid.lay(&mut Router::new(&board), board.joins()[1]));
    deadline(120, || {
        atomically(|tx| {
            grid.lay_in(tx, &mut router, board.joins()[0])?;
            if let Some(rival) = rival.take() {
                thread::scope(|scope| drop(scope.spawn(rival)));
            }
            Ok(())
        })
    });
    assert_eq!(router.attempts(), 2);
    assert_eq!(grid.depths().iter().sum::<u32>(), 9 + 4);
}

#[test]
fn routes_stay_cheapest_when_costs_pass_64_bits() {
    // A wall with one gap, and room to choose on both sides of it.
    let wall = "P 4 0\nP 4 1\nP 4 3\nP 4 4\n";
    let joins = "J 0 0 8 4\nJ 0 4 8 0\n".repeat(55);
    let solution = assert_routed_cheaply_in_file_order(&board(&format!("B 9 5\n{wall}{joins}E")));
    assert_eq!(solution.depth(), 110);
}

#[test]
fn the_cost_of_a_thousand_routes_on_one_cell_is_exact() {
    let solution = solve(
        &board(&format!("B 3 1\n{}E", "J 0 0 2 0\n".repeat(1000))),
        3,
    );
    assert_eq!(solution.depth(), 1000);
    assert_eq!(
        solution.cost() + 3_u8,
        num_bigint::BigUint::from(3_u8) << 1000
    );
}

#[test]
fn an_attempt_reads_no_cell_twice() {
    struct ReadCounts(Vec<u32>);
    impl Cells for ReadCounts {
        type Error = Infallible;
        fn depth(&mut self, cell: usize) -> Result<u32, Infallible> {
            self.0[cell] += 1;
            Ok(cell as u32 % 3)
        }
        fn set_depth(&mut self, _: usize, _: u32) -> Result<(), Infallible> {
            Ok(())
        }
    }
    let board = crowded_board(1, 20);
    let mut router = Router::new(&board);
    for &join in board.joins() {
        let mut reads = ReadCounts(vec![0; board.cells()]);
        let Ok(_) = router.lay(&mut reads, join);
        assert_eq!(reads.0.iter().max(), Some(&1));
    }
}

#[test]
fn any_number_of_threads_routes_a_generated_board() {
    let board = Board::generate(3, 2, 7);
    assert_eq!(board, Board::generate(3, 2, 7));
    assert_ne!(board, Board::generate(3, 2, 8));
    for threads in [2, 8, 100] {
        assert_eq!(solve(&board, threads).check(&board), Ok(()));
    }
    let plain = route_board(&board, &PlainGrid::new(&board), NonZeroUsize::MIN, &|| ()).unwrap();
    let transactional = solve(&board, 1);
    assert_eq!(
        (plain.routes, plain.depths),
        (transactional.routes, transactional.depths)
    );
}

#[test]
fn degenerate_boards_have_the_right_cost() {
    for (text, cost) in [
        ("B 1 1\nE", 0_u8),
        ("B 1 1\nJ 0 0 0 0\nE", 1),
        ("B 1 2\nJ 0 1 0 0\nE", 2),
    ] {
        let solution = solve(&board(text), 2);
        assert_eq!(solution.check(&board(text)), Ok(()));
        assert_eq!(solution.cost(), cost.into());
    }
}

#[test]
fn the_self_check_catches_each_kind_of_fault() {
    let board = board("B 3 2\nP 1 0\nJ 0 0 2 0\nE");
    let good = solve(&board, 1);
    assert_eq!(good.check(&board), Ok(()));
    type Damage = fn(&mut Solution);
    let faults: [(Damage, &str); 7] = [
        (
            |s| s.depths[4] = 0,
            "cell 1,1 counts 0 routes but carries 1",
        ),
        (
            |s| s.depths[1] = 1,
            "cell 1,0 counts 1 routes but carries 0",
        ),
        (|s| s.routes.clear(), "0 routes were laid for 1 joins"),
        (|s| s.routes[0].reverse(), "does not connect its pads"),
        (|s| s.routes[0][2].y = 2, "leaves the board at 1,2"),
        (|s| _ = s.routes[0].remove(2), "jumps from 0,1 to 2,1"),
        (
            |s| _ = s.routes[0].splice(1..4, [Point { x: 1, y: 0 }]),
            "crosses the pad at 1,0",
        ),
    ];
    for (damage, expected) in faults {
        let mut bad = good.clone();
        damage(&mut bad);
        let message = bad.check(&board).unwrap_err();
        assert!(message.ends_with(expected), "{message}");
    }
}
