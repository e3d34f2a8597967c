//! The size of the heap.

#[global_allocator]
static ALLOCATOR: cap::Cap<std::alloc::System> = cap::Cap::new(std::alloc::System, usize::MAX);

pub fn live_bytes() -> usize {
    ALLOCATOR.allocated()
}
