//! Non-blocking counters, stacks and queues.
