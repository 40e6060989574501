//! Frames on a stream socket, as QEMU and passt write them: each after its length, in four
//! big-endian bytes.

use std::io;

use super::MAX_FRAME;

/// A frame as it goes on the stream.
pub(crate) fn pack(frame: &[u8]) -> Vec<u8> {
    [&(frame.len() as u32).to_be_bytes(), frame].concat()
}

/// Puts frames together again, however the stream was cut.
#[derive(Debug, Default)]
pub(super) struct Unpacker(Vec<u8>);

impl Unpacker {
    /// Takes the stream's next bytes, and delivers each frame that is now whole.
    pub(super) fn feed(&mut self, bytes: &[u8], deliver: &dyn Fn(&[u8])) -> io::Result<()> {
        self.0.extend(bytes);
        let mut rest = &self.0[..];
        while let Some((length, body)) = rest.split_first_chunk() {
            let length = u32::from_be_bytes(*length) as usize;
            if length > MAX_FRAME {
                self.0.clear();
                return Err(io::Error::other(format!("a frame claims to have {length} bytes")));
            }
            let Some((frame, after)) = body.split_at_checked(length) else { break };
            deliver(frame);
            rest = after;
        }
        self.0.drain(..self.0.len() - rest.len());
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use std::cell::RefCell;

    use super::*;

    #[test]
    fn frames_come_whole_from_pieces_of_any_size_and_an_endless_one_is_refused() {
        let stream = b"\0\0\0\x03abc\0\0\0\0\0\0\0\x02de\0\0";
        for size in 1..stream.len() {
            let (mut unpacker, frames) = (Unpacker::default(), RefCell::new(Vec::new()));
            let keep = |frame: &[u8]| frames.borrow_mut().push(frame.to_vec());
            stream.chunks(size).for_each(|piece| unpacker.feed(piece, &keep).unwrap());
            assert_eq!(*frames.borrow(), [&b"abc"[..], b"", b"de"]);
        }
        assert!(Unpacker::default().feed(&[0xFF; 4], &|_| {}).is_err());
    }
}
