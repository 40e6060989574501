//! Sizes and times, as people type them.

use std::time::Duration;

use okvm_abi::layout::MIN_RAM;

/// The bytes in a size such as `256`, `0x100`, `16M` or `1.5 GiB`. Every unit is binary.
pub fn size(text: &str) -> Option<u64> {
    let (number, unit) = number_and_unit(text)?;
    let shift = match unit.as_str() {
        "" | "b" => 0,
        "k" | "kb" | "ki" | "kib" => 10,
        "m" | "mb" | "mi" | "mib" => 20,
        "g" | "gb" | "gi" | "gib" => 30,
        "t" | "tb" | "ti" | "tib" => 40,
        _ => return None,
    };
    Some((number * (1_u64 << shift) as f64) as u64)
}

/// As [`size`], but a bare number counts MiB if it is too small to count a machine's bytes.
pub fn memory_size(text: &str) -> Option<u64> {
    match number_and_unit(text)? {
        (number, unit) if unit.is_empty() && number < MIN_RAM as f64 => {
            Some((number * f64::from(1 << 20)) as u64)
        }
        _ => size(text),
    }
}

/// A time above zero, such as `30`, `0.5s` or `2 min`. A bare number counts seconds.
pub fn time(text: &str) -> Option<Duration> {
    let (number, unit) = number_and_unit(text)?;
    let seconds = match unit.as_str() {
        "ms" | "msec" => number / 1000.0,
        "" | "s" | "sec" | "secs" | "second" | "seconds" => number,
        "m" | "min" | "mins" | "minute" | "minutes" => number * 60.0,
        "h" | "hr" | "hour" | "hours" => number * 3600.0,
        _ => return None,
    };
    Duration::try_from_secs_f64(seconds).ok().filter(|time| !time.is_zero())
}

fn number_and_unit(text: &str) -> Option<(f64, String)> {
    let text = text.trim().to_ascii_lowercase();
    if let Some(digits) = text.strip_prefix("0x") {
        let number = u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))?;
        return Some((number as f64, String::new()));
    }
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    Some((text.strip_suffix(unit)?.parse().ok()?, unit.trim().into()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_read_as_people_type_them() {
        let typed = "512M|512m|512MiB|512 mb| 512\u{A0}MB |0.5G|.5GiB|512|524288k|536870912|\
                     0x20000000|0X200";
        for text in typed.split('|') {
            assert_eq!(memory_size(text), Some(512 << 20), "{text}");
        }
        assert_eq!((size("1.5G"), size("512")), (Some(1536 << 20), Some(512)));
        for text in ["", "M", "-1G", "1,5G", "1e3", "512 bits", "0x", "0x+1", "1.2.3M", "inf"] {
            assert_eq!(memory_size(text), None, "{text}");
        }
    }

    #[test]
    fn times_are_seconds_unless_they_have_a_unit() {
        for (text, millis) in [("2", 2000), ("0.5s", 500), ("250ms", 250), ("2 Minutes", 120_000)] {
            assert_eq!(time(text), Some(Duration::from_millis(millis)));
        }
        for text in ["0", "-1", "soon", "1m30s", &"9".repeat(400)] {
            assert_eq!(time(text), None, "{text}");
        }
    }
}
