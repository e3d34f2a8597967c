use hytm_primitives::guarded::{GuardedSection, QueuedSection, Reply, TSection};

use super::support::on_threads;

fn draw_ticket(section: &impl GuardedSection<u32>) -> Reply<u32> {
    section.submit(|next| std::mem::replace(next, *next + 1))
}

fn no_request_is_left_behind<S: GuardedSection<u32> + 'static>() {
    let (_, replies) = on_threads(3, S::new(0), |section, _| draw_ticket(section));
    assert!(replies.iter().all(Reply::is_ready));
    let mut tickets: Vec<_> = replies.into_iter().map(Reply::wait).collect();
    tickets.sort_unstable();
    assert_eq!(tickets, [0, 1, 2]);
}

fn a_waiting_caller_is_woken<S: GuardedSection<u32> + 'static>() {
    let (_, tickets) = on_threads(2, S::new(0), |section, _| draw_ticket(section).wait());
    assert!(tickets == [0, 1] || tickets == [1, 0], "{tickets:?}");
}

model_members!(
    [no_request_is_left_behind, a_waiting_caller_is_woken]
    for queued: QueuedSection<_> => 3, transactional: TSection<_> => 2
);
