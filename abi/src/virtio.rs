//! The numbers of virtio 1.2 that the monitor's devices and the firmware's drivers both use.
//! Offsets are in bytes, and every field is little-endian.

/// The device status (2.1).
pub mod status {
    /// The driver has noticed the device.
    pub const ACKNOWLEDGE: u8 = 0x01;
    /// It knows how to drive it.
    pub const DRIVER: u8 = 0x02;
    /// It has set the queues up.
    pub const DRIVER_OK: u8 = 0x04;
    /// The features are agreed.
    pub const FEATURES_OK: u8 = 0x08;
    /// The device has given up.
    pub const NEEDS_RESET: u8 = 0x40;
    /// The driver has given up.
    pub const FAILED: u8 = 0x80;
}

/// The features of every type of device (6).
pub mod feature {
    /// A descriptor may point to a table of others.
    pub const INDIRECT_DESCRIPTORS: u64 = 1 << 28;
    /// It is not a legacy device.
    pub const VERSION_1: u64 = 1 << 32;
    /// DMA addresses are the bus's.
    pub const ACCESS_PLATFORM: u64 = 1 << 33;
}

/// Split virtqueues (2.7).
pub mod ring {
    /// A descriptor's flag: another follows.
    pub const NEXT: u16 = 1;
    /// A descriptor's flag: the device writes the buffer.
    pub const WRITE: u16 = 2;
    /// The available ring's flag: the driver wants no interrupts.
    pub const NO_INTERRUPT: u16 = 1;
    /// The used ring's flag: the device wants no notifications.
    pub const NO_NOTIFY: u16 = 1;

    /// An entry of a descriptor table.
    pub fn descriptor(address: u64, length: u32, flags: u16, next: u16) -> [u8; 16] {
        let rest = u64::from(length) | u64::from(flags) << 32 | u64::from(next) << 48;
        (u128::from(rest) << 64 | u128::from(address)).to_le_bytes()
    }
}

/// The PCI capabilities that say where a device's structures are (4.1.4).
pub mod capability {
    /// PCI's ID for a vendor's capability.
    pub const ID: u8 = 0x09;

    /// The type of the [common configuration](super::common).
    pub const COMMON: u8 = 1;
    /// The type of the queues' doorbells.
    pub const NOTIFY: u8 = 2;
    /// The type of the interrupt status.
    pub const ISR: u8 = 3;
    /// The type of the device's own configuration.
    pub const DEVICE: u8 = 4;
    /// The type of the window from configuration space into a BAR.
    pub const ACCESS: u8 = 5;

    /// `u8`: the structure's BAR.
    pub const BAR: u8 = 4;
    /// `u32`: its offset in the BAR.
    pub const OFFSET: u8 = 8;
    /// `u32`: its length.
    pub const LENGTH: u8 = 12;
    /// `u32`: the distance between doorbells, or the window's data.
    pub const EXTRA: u8 = 16;
}

/// The common configuration structure (4.1.4.3).
pub mod common {
    /// `u32`: which 32 bits [`DEVICE_FEATURE`] shows.
    pub const DEVICE_FEATURE_SELECT: u32 = 0;
    /// `u32`: the features on offer.
    pub const DEVICE_FEATURE: u32 = 4;
    /// `u32`: which 32 bits [`DRIVER_FEATURE`] takes.
    pub const DRIVER_FEATURE_SELECT: u32 = 8;
    /// `u32`: the features that the driver accepts.
    pub const DRIVER_FEATURE: u32 = 12;
    /// `u16`: the MSI-X vector for changes of configuration.
    pub const CONFIG_VECTOR: u32 = 16;
    /// `u16`: how many queues there are.
    pub const QUEUE_COUNT: u32 = 18;
    /// `u8`: the [status](super::status).
    pub const STATUS: u32 = 20;
    /// `u8`: changes when the device's own configuration does.
    pub const GENERATION: u32 = 21;
    /// `u16`: the queue that the fields below are of.
    pub const QUEUE_SELECT: u32 = 22;
    /// `u16`: how many descriptors it has.
    pub const QUEUE_SIZE: u32 = 24;
    /// `u16`: its MSI-X vector.
    pub const QUEUE_VECTOR: u32 = 26;
    /// `u16`: 1 once it is set up.
    pub const QUEUE_ENABLE: u32 = 28;
    /// `u16`: which doorbell is its.
    pub const QUEUE_DOORBELL: u32 = 30;
    /// `u64`: the address of its descriptor table.
    pub const QUEUE_TABLE: u32 = 32;
    /// `u64`: the address of its available ring.
    pub const QUEUE_AVAILABLE: u32 = 40;
    /// `u64`: the address of its used ring.
    pub const QUEUE_USED: u32 = 48;
    /// The size of all this.
    pub const SIZE: u32 = 56;
}

/// The network device (5.1).
pub mod net {
    /// Feature: the configuration starts with the card's address.
    pub const F_MAC: u64 = 1 << 5;
    /// Feature: the configuration has [`STATUS`].
    pub const F_STATUS: u64 = 1 << 16;
    /// Configuration, `u16`: the link's status.
    pub const STATUS: u32 = 6;
    /// Its bit for a link that is up.
    pub const LINK_UP: u16 = 1;

    /// The queue of frames for the driver.
    pub const RECEIVE: u16 = 0;
    /// The queue of frames from it.
    pub const TRANSMIT: u16 = 1;
    /// The size of what comes before each frame.
    pub const HEADER_SIZE: usize = 12;
}

/// The block device (5.2).
pub mod block {
    /// Feature: the configuration has [`SEGMENTS`].
    pub const F_SEGMENTS: u64 = 1 << 2;
    /// Feature: writes fail.
    pub const F_READ_ONLY: u64 = 1 << 5;
    /// Feature: the configuration has [`BLOCK_SIZE`].
    pub const F_BLOCK_SIZE: u64 = 1 << 6;
    /// Feature: a write is durable only after a [`FLUSH`].
    pub const F_FLUSH: u64 = 1 << 9;

    /// Configuration, `u64`: the size of the disk, in [`SECTOR`]s.
    pub const CAPACITY: u32 = 0;
    /// Configuration, `u32`: the most buffers of data in a request.
    pub const SEGMENTS: u32 = 12;
    /// Configuration, `u32`: the size of a block.
    pub const BLOCK_SIZE: u32 = 20;
    /// What requests count in, whatever the block size.
    pub const SECTOR: u64 = 512;

    /// A request starts with its type as a `u32`, four unused bytes, and its first sector.
    pub const HEADER_SIZE: usize = 16;
    /// The type of a request to read.
    pub const READ: u32 = 0;
    /// The type of a request to write.
    pub const WRITE: u32 = 1;
    /// The type of a request to make writes durable.
    pub const FLUSH: u32 = 4;
    /// The type of a request for the serial number.
    pub const GET_ID: u32 = 8;

    /// The last byte of a request that went well.
    pub const OK: u8 = 0;
    /// That of one that failed.
    pub const IO_ERROR: u8 = 1;
    /// That of one of an unknown type.
    pub const UNSUPPORTED: u8 = 2;
}

/// The SCSI host device (5.6).
pub mod scsi {
    /// The queue for task management.
    pub const CONTROL_QUEUE: u16 = 0;
    /// The queue of buffers for events.
    pub const EVENT_QUEUE: u16 = 1;
    /// The first queue for commands.
    pub const REQUEST_QUEUE: u16 = 2;

    /// Where a request has its command, after the unit's address and the task's fields.
    pub const COMMAND_AT: usize = 19;
    /// The room for the command, after a reset.
    pub const COMMAND_SIZE: usize = 32;
    /// Where a response has the `u32` count of bytes that were not moved. It starts with the
    /// length of its sense data.
    pub const RESIDUAL_AT: usize = 4;
    /// Where it has the target's status.
    pub const STATUS_AT: usize = 10;
    /// Where it has the adapter's outcome.
    pub const OUTCOME_AT: usize = 11;
    /// Where it has the sense data.
    pub const SENSE_AT: usize = 12;
    /// The room for that, after a reset.
    pub const SENSE_SIZE: usize = 96;

    /// The outcome when the target has answered, or a task has been managed.
    pub const OK: u8 = 0;
    /// The outcome when the command needs more room for its data.
    pub const OVERRUN: u8 = 1;
    /// The outcome when there is no such target.
    pub const BAD_TARGET: u8 = 3;
    /// The outcome of a request that makes no sense.
    pub const FAILURE: u8 = 9;
    /// The outcome of managing a task on a unit that does not exist.
    pub const BAD_UNIT: u8 = 12;
    /// The status of a command that has sense data.
    pub const CHECK_CONDITION: u8 = 2;
}
