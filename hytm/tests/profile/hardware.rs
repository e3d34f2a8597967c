//! The hardware ways, on a processor with RTM or under the emulator.

use hytm::{Policy, TVar, atomically, profile, set_policy, stats};

use crate::support::{alone, worst};

#[test]
#[ignore = "needs RTM or the emulator"]
fn commits_are_counted_by_way_and_never_inside_a_section() {
    alone(|| {
        set_policy(Policy::hardware_first(8));
        assert_eq!(hytm::hardware(), Ok(()));
        let (rtm, var) = (hytm_htm::detect().unwrap(), TVar::new(0));
        let before = stats();
        for round in 0..20 {
            atomically(|tx| {
                if round % 2 == 0 {
                    rtm.abort::<0x7f>();
                }
                var.write(tx, round)
            });
        }
        let (counted, site) = (stats().since(&before), worst());
        let profile::Commits {
            software,
            commit_only_hardware: mixed,
            whole_hardware: whole,
            ..
        } = site.commits;
        assert!(mixed > 0 && whole > 0, "{site:?}");
        assert_eq!(software, counted.software_commits);
        assert_eq!(mixed, counted.commit_only_hardware_commits);
        assert_eq!(whole, counted.whole_hardware_commits());
        // A record made inside a section would have been undone with it.
        assert_eq!(site.hardware_aborts, counted.hardware_aborts.total());
        assert!(site.attempts >= 30 && !site.time_lost.is_zero());
    });
}
