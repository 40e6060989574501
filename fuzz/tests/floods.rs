//! A guest that repeats itself for ever must not grow the monitor.

use okvm_fuzz::devices::{growth, seeds};

#[test]
fn no_repeated_access_request_frame_or_message_grows_the_monitors_heap() {
    for (number, seed) in seeds().iter().enumerate() {
        // The queue of console input has its own limit, which these few bytes stay far below.
        let grown = growth(seed);
        assert!(grown <= 2048, "seed {number} took {grown} bytes more");
    }
}
