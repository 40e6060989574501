//! Partition tables and file systems, for the disk-label package (clause 3.8.1). Knows no Forth.
//!
//! Every read of the [`Medium`] re-enters the Forth engine, and costs about the same whatever its
//! size. So the medium is lent to each call and never kept, metadata is read through a small
//! cache, and file data is not read here at all: [`Volume::extent`] says where it lies, and the
//! caller moves it straight to its destination.
//!
//! That is why these readers are our own. `ext4-view` and `fatfs` take the medium for good and do
//! not tell where a file's bytes lie; the first also refuses `meta_bg` and `inline_data`.
//!
//! Media are untrusted: each call does bounded work in bounded memory, and names what is damaged.

mod bytes;
mod disk;
mod error;
mod ext;
mod fat;
mod foreign;
mod hfs;
mod iso;
mod node;
mod partition;
mod path;
mod time;
mod volume;

pub use disk::{Medium, ReadFailed, Region};
pub use error::Error;
pub use node::{Entry, Extent, Kind, Metadata};
pub use partition::{AppleType, BootCode, Guid, Partition, PartitionType, Table};
pub use path::{is_apple_path, is_blessed_path};
pub use time::Timestamp;
pub use volume::{File, Listing, Volume};
