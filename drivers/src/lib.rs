//! The bus, device and support packages.

#![no_std]
#![forbid(unsafe_code)]
