//! Small `Copy` values, which sit in their variables: an enum, options, and a pair with padding.

use hytm::{Reader, StmResult, TVar, atomically};

use crate::activity::doing;

#[derive(Clone, Copy)]
enum Runner {
    First,
    Second,
}

pub struct Relay {
    runner: TVar<Runner>,
    /// The runner's holds the number of laps, and the other nothing.
    hands: [TVar<Option<u32>>; 2],
    /// The number of laps, and its low byte.
    score: TVar<(u32, u8)>,
}

impl Relay {
    pub fn new() -> Self {
        Self {
            runner: TVar::new(Runner::First),
            hands: [Some(0), None].map(TVar::new),
            score: TVar::new((0, 0)),
        }
    }

    pub fn pass(&self) {
        doing(&"pass");
        atomically(|tx| {
            self.check(tx)?;
            let (from, to) = match self.runner.read(tx)? {
                Runner::First => (Runner::First, Runner::Second),
                Runner::Second => (Runner::Second, Runner::First),
            };
            let laps = self.score.read(tx)?.0.wrapping_add(1);
            self.hands[from as usize].write(tx, None)?;
            self.hands[to as usize].write(tx, Some(laps))?;
            self.runner.write(tx, to)?;
            self.score.write(tx, (laps, laps as u8))
        });
    }

    pub fn check(&self, tx: &mut impl Reader) -> StmResult<()> {
        let (runner, (laps, low)) = (self.runner.read(tx)? as usize, self.score.read(tx)?);
        let hands = (
            self.hands[runner].read(tx)?,
            self.hands[1 - runner].read(tx)?,
        );
        assert_eq!(
            (hands, low),
            ((Some(laps), None), laps as u8),
            "the baton was dropped"
        );
        Ok(())
    }
}
