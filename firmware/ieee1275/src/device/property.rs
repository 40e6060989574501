//! Property encoding (clause 3.2.2.1.2).

use alloc::vec::Vec;

/// Encodes integers.
pub fn ints(values: impl IntoIterator<Item = u32>) -> Vec<u8> {
    values.into_iter().flat_map(u32::to_be_bytes).collect()
}

/// Encodes 64-bit numbers as two integers each, the high one first.
pub fn wide_ints(values: impl IntoIterator<Item = u64>) -> Vec<u8> {
    values.into_iter().flat_map(u64::to_be_bytes).collect()
}

/// Encodes a string.
pub fn string(text: impl AsRef<[u8]>) -> Vec<u8> {
    [text.as_ref(), &[0]].concat()
}

/// Encodes strings, one after another.
pub fn strings(texts: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Vec<u8> {
    texts.into_iter().flat_map(string).collect()
}

/// Decodes as many integers as the value holds.
pub fn decode_ints(value: &[u8]) -> impl Iterator<Item = u32> {
    value.as_chunks().0.iter().copied().map(u32::from_be_bytes)
}

/// Decodes the first string, whose null byte may be missing.
pub fn decode_string(value: &[u8]) -> &[u8] {
    value.split(|&byte| byte == 0).next().unwrap_or_default()
}
