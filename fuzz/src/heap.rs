//! An allocator that can hold one thread to a budget, as the firmware's heap or a host's would.

#![allow(unsafe_code, reason = "an allocator cannot be written without it")]

use std::{
    alloc::{GlobalAlloc, Layout, System},
    cell::Cell,
};

thread_local! {
    /// What this thread may still allocate, if it has a budget.
    static LEFT: Cell<Option<usize>> = const { Cell::new(None) };
}

struct Budgeted;

#[global_allocator]
static ALLOCATOR: Budgeted = Budgeted;

// SAFETY: every block comes from the system's allocator and goes back to it.
unsafe impl GlobalAlloc for Budgeted {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        match LEFT.get().map(|left| left.checked_sub(layout.size())) {
            Some(None) if !std::thread::panicking() => return std::ptr::null_mut(),
            left => LEFT.set(left.flatten()),
        }
        // SAFETY: the caller keeps the contract of `alloc`.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        LEFT.set(LEFT.get().map(|left| left + layout.size()));
        // SAFETY: the caller keeps the contract of `dealloc`.
        unsafe { System.dealloc(block, layout) }
    }
}

/// Runs `work` with this many bytes to allocate, or with no budget. Beyond it, allocation fails.
pub fn with_budget<T>(budget: Option<usize>, work: impl FnOnce() -> T) -> T {
    struct Restore(Option<usize>);
    impl Drop for Restore {
        fn drop(&mut self) {
            LEFT.set(self.0);
        }
    }
    let _outer = Restore(LEFT.replace(budget));
    work()
}

/// What is left of the budget.
pub fn left() -> usize {
    LEFT.get().unwrap_or(usize::MAX)
}
