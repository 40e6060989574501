//! The firmware's address space: the parts of the bare-metal image that need no processor of
//! their own, and so are tested on the host. The image itself is in `image/`.

#![no_std]
#![forbid(unsafe_code)]

extern crate alloc;

pub mod paging;
pub mod plan;
pub mod space;
