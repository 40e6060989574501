//! The private network, as a guest sees it.
