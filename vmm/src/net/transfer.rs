//! One file on its way to a TFTP client (RFC 1350), with the options for block size and file size
//! (RFC 2347 to 2349).

use std::{
    fs::File,
    os::unix::fs::FileExt,
    sync::Arc,
    time::{Duration, Instant},
};

use okvm_packet::tftp::{BLOCK_SIZES, DEFAULT_BLOCK, MAX_BLOCK, Options, Packet, error};

use super::folder::Refusal;

/// The server has no clock that wakes it, so it looks at this timeout when an acknowledgement is
/// repeated. One that comes sooner answers a repeated block, and to answer it in turn would double
/// all the rest of the transfer (RFC 1123, 4.2.3.1).
const TIMEOUT: Duration = Duration::from_millis(100);

#[derive(Clone, Debug)]
pub(super) struct Transfer {
    file: Arc<File>,
    size: u64,
    /// The mode is netascii.
    is_text: bool,
    /// How much of the file has been read.
    offset: u64,
    /// The granted options, until they are acknowledged.
    offer: Option<Options>,
    block_size: usize,
    number: u16,
    /// The block of that number, and then what has been read beyond it.
    data: Vec<u8>,
    sent: Instant,
}

/// What follows from an acknowledgement.
pub(super) enum Step {
    Send,
    Wait,
    End,
}

impl Transfer {
    pub(super) fn start(
        file: File,
        size: u64,
        is_text: bool,
        asked: Options,
        now: Instant,
    ) -> Result<Self, Refusal> {
        let block = asked.block.filter(|block| BLOCK_SIZES.contains(block));
        let granted = Options {
            block: block.map(|block| block.min(MAX_BLOCK.into())),
            // The length of a text is known only when all of it has been converted.
            size: asked.size.and(Some(size)).filter(|_| !is_text),
            has_others: false,
        };
        let mut transfer = Self {
            file: Arc::new(file),
            size,
            is_text,
            offset: 0,
            offer: Some(granted).filter(|&granted| granted != Options::default()),
            block_size: granted.block.unwrap_or(DEFAULT_BLOCK.into()) as usize,
            number: 0,
            data: Vec::new(),
            sent: now,
        };
        if transfer.offer.is_none() {
            transfer.advance()?;
        }
        Ok(transfer)
    }

    /// The packet that waits to be acknowledged.
    pub(super) fn packet(&self) -> Vec<u8> {
        self.offer.map_or(Packet::Data(self.number, self.block()), Packet::OptionAck).encode()
    }

    pub(super) fn acknowledge(&mut self, number: u16, now: Instant) -> Result<Step, Refusal> {
        if number == self.number {
            if self.offer.take().is_none() && self.data.len() < self.block_size {
                return Ok(Step::End);
            }
            self.advance()?;
        } else if number != self.number.wrapping_sub(1) || now < self.sent + TIMEOUT {
            return Ok(Step::Wait);
        }
        self.sent = now;
        Ok(Step::Send)
    }

    fn block(&self) -> &[u8] {
        &self.data[..self.block_size.min(self.data.len())]
    }

    fn advance(&mut self) -> Result<(), Refusal> {
        self.data.drain(..self.block().len());
        self.number = self.number.wrapping_add(1);
        let wanted = self.block_size.saturating_sub(self.data.len()) as u64;
        let mut bytes = vec![0; wanted.min(self.size - self.offset) as usize];
        self.file.read_exact_at(&mut bytes, self.offset).map_err(|cause| {
            tracing::debug!("TFTP cannot read at byte {}: {cause}", self.offset);
            Refusal { code: error::UNDEFINED, text: "the file cannot be read to its end" }
        })?;
        self.offset += bytes.len() as u64;
        if self.is_text {
            self.data.extend(bytes.iter().flat_map(netascii));
        } else {
            self.data.append(&mut bytes);
        }
        Ok(())
    }
}

fn netascii(byte: &u8) -> &[u8] {
    match byte {
        b'\n' => b"\r\n",
        b'\r' => b"\r\0",
        _ => std::slice::from_ref(byte),
    }
}
