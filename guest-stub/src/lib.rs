//! The bare-metal image.

#![no_std]
