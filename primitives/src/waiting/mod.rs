//! Signals, semaphores, monitors and bounded buffers.
