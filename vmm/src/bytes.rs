//! Little-endian values in accesses of any width.

/// The value of the first eight bytes, or of as many as there are.
pub(crate) fn get(data: &[u8]) -> u64 {
    data.iter().take(8).rev().fold(0, |value, &byte| value << 8 | u64::from(byte))
}

/// Reads `data` from `offset` in a block of registers. Bytes past its end read as zero.
pub(crate) fn read_from(block: &[u8], offset: u64, data: &mut [u8]) {
    let rest = usize::try_from(offset).ok().and_then(|at| block.get(at..)).unwrap_or_default();
    let count = rest.len().min(data.len());
    data[..count].copy_from_slice(&rest[..count]);
    data[count..].fill(0);
}

/// Sets a field of a block of registers.
pub(crate) fn put(block: &mut [u8], offset: u32, field: &[u8]) {
    block[offset as usize..][..field.len()].copy_from_slice(field);
}

/// The number that up to eight bytes spell, the most significant first.
pub(crate) fn get_big_endian(bytes: &[u8]) -> u64 {
    bytes.iter().fold(0, |value, &byte| value << 8 | u64::from(byte))
}
