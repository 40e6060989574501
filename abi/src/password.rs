//! The stored form of `security-password` (clause 7.4.6): a salted hash, never the text.

use alloc::{format, string::String, vec::Vec};

const SCHEME: &str = "pbkdf2-sha256";
const ROUNDS: u32 = 10_000;
/// The standard ignores a password's characters beyond this many.
pub const SIGNIFICANT: usize = 8;

/// The stored form of `password`. The empty password is stored as nothing.
pub fn hash(password: &[u8], salt: &[u8]) -> Vec<u8> {
    if password.is_empty() {
        return Vec::new();
    }
    hash_with(password, &hex(salt)).into_bytes()
}

/// Whether `stored` is the stored form of `password`.
pub fn matches(password: &[u8], stored: &[u8]) -> bool {
    if stored.is_empty() {
        return password.is_empty();
    }
    let salt = str::from_utf8(stored).ok().and_then(|text| text.split('$').nth(2));
    salt.is_some_and(|salt| hash_with(password, salt).as_bytes() == stored)
}

fn hash_with(password: &[u8], salt: &str) -> String {
    let password = &password[..password.len().min(SIGNIFICANT)];
    let key = pbkdf2::pbkdf2_hmac_array::<sha2::Sha256, 32>(password, salt.as_bytes(), ROUNDS);
    format!("{SCHEME}${ROUNDS}${salt}${}", hex(&key))
}

fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_first_eight_characters_count() {
        let stored = hash(b"opensesame", b"salt");
        assert!(matches(b"opensesa", &stored));
        assert!(!matches(b"openses", &stored));
        assert!(!matches(b"", &stored));
    }

    #[test]
    fn the_stored_form_is_not_a_password() {
        let stored = hash(b"secret", b"salt");
        assert!(!matches(&stored, &stored));
        assert_ne!(stored, hash(b"secret", b"other salt"));
    }
}
