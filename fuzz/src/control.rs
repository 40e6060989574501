//! What the `okvm` command reads from outside: both ends of the control protocol, saved text, and
//! typed sizes and times.

use std::io::{self, Read};

use okvm_formats::{
    control::{self, Answer, MAX_REQUEST, Order, ReplyError, RequestError, Stage, State, Status},
    quantity, text,
};

use crate::input::Input;

/// The first byte chooses a trial, and the second how a socket cuts the rest up.
pub fn run(data: &[u8]) {
    let mut input = Input(data);
    let (trial, piece, bytes) = (input.byte(), usize::from(input.byte()) + 1, input.0);
    let typed = String::from_utf8_lossy(bytes);
    match trial % 8 {
        0 | 1 => request(bytes, piece),
        2 | 3 => reply(bytes, piece),
        4 => carried(&typed, bytes),
        5 => any_file(bytes),
        6 => saved(&typed, piece),
        _ => quantities(&typed),
    }
}

/// Gives its bytes a few at a time.
struct Socket<'a>(&'a [u8], usize);

impl Read for Socket<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = buffer.len().min(self.1);
        self.0.read(&mut buffer[..most])
    }
}

/// Only the first line counts, however it arrives. It is an order, or it gets a refusal that a
/// client can read.
fn request(bytes: &[u8], piece: usize) {
    let line = bytes.split_inclusive(|&byte| byte == b'\n').next().unwrap_or_default();
    match (control::read_request(Socket(bytes, piece)), control::read_request(line)) {
        (Ok(order), Ok(same)) => {
            assert_eq!(order, same);
            assert_eq!(control::read_request(&control::line(&order)[..]).unwrap(), order);
        }
        (Err(error), Err(same)) => {
            assert_eq!(error.to_string(), same.to_string());
            let reply = control::line(Answer::error(&error));
            assert!(reply.len() <= 12 * line.len() + 256);
            assert_eq!(control::read_reply(&reply[..]).unwrap().0, Answer::error(error));
        }
        differ => panic!("{differ:?}"),
    }
    if piece == 256 && !line.ends_with(b"\n") {
        let mut endless = line.chain(io::repeat(b' ')).take(u64::MAX);
        assert!(matches!(control::read_request(&mut endless), Err(RequestError::TooLong)));
        assert_eq!(u64::MAX - endless.limit(), MAX_REQUEST + 1);
    }
}

/// A picture has the length that the answer gives, and no part of a reply passes for the whole.
fn reply(bytes: &[u8], piece: usize) {
    let Ok((answer, picture)) = control::read_reply(Socket(bytes, piece)) else {
        return assert!(control::read_reply(bytes).is_err());
    };
    assert_eq!(picture.len(), answer.length.unwrap_or(0));
    let sent = [control::line(&answer), picture.clone()].concat();
    assert_eq!(control::read_reply(&sent[..]).unwrap(), (answer, picture));
    let cut = control::read_reply(&sent[..piece % sent.len()]);
    assert!(matches!(cut, Err(ReplyError::Cut)), "{cut:?}");
}

/// Any text and any picture arrive as they were sent.
fn carried(text: &str, picture: &[u8]) {
    let order = Order::Eval { text: text.into() };
    let line = control::line(&order);
    let arrived = control::read_request(&line[..]).ok();
    assert_eq!(arrived, (line.len() as u64 <= MAX_REQUEST).then_some(order));
    let answer =
        Answer { output: Some(text.into()), length: Some(picture.len()), ..Answer::default() };
    let sent = [&control::line(&answer), picture].concat();
    assert_eq!(control::read_reply(&sent[..]).unwrap(), (answer, picture.to_vec()));
}

/// What passes for text has one kind of line end, and shows nothing that steers a terminal.
fn any_file(bytes: &[u8]) {
    assert!(text::Stream::default().feed(bytes).len() <= 2 * bytes.len());
    let Ok(text::Decoded { text, guessed }) = text::decode(bytes) else { return };
    assert!(text.len() <= 2 * bytes.len() && !text.contains(['\0', '\r']));
    assert!(!text.starts_with('\u{FEFF}'));
    assert!(guessed.is_none_or(|line| (1..=text.lines().count()).contains(&line)));
    assert!(!text::printable(&text).contains(|c: char| c.is_control() && c != '\n' && c != '\t'));
}

/// Every way to save a text gives it back, from a file and from a stream.
fn saved(typed: &str, piece: usize) {
    let text = format!("text{}", typed.replace(['\0', '\r', '\x1A', '\u{FEFF}'], ""));
    for (mark, line_end) in [("", "\n"), ("\u{FEFF}", "\r\n"), ("", "\r")] {
        let lines = text.replace('\n', line_end);
        let marked = format!("{mark}{lines}");
        let utf16 = |unit: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(unit).collect();
        for bytes in [marked.as_bytes().to_vec(), utf16(u16::to_le_bytes), utf16(u16::to_be_bytes)]
        {
            assert_eq!(text::decode(&bytes).unwrap().text, text);
            let (mut stream, pieces) = (text::Stream::default(), bytes.chunks(piece + 7));
            assert_eq!(
                Vec::from_iter(pieces.flat_map(|piece| stream.feed(piece))),
                lines.as_bytes()
            );
        }
    }
}

/// Letter case and outer spaces make no difference, and a whole number is read exactly.
fn quantities(typed: &str) {
    let read =
        |text: &str| (quantity::size(text), quantity::memory_size(text), quantity::time(text));
    let (size, memory, time) = read(typed);
    assert_eq!(read(&format!(" {}\t", typed.to_ascii_uppercase())), (size, memory, time));
    assert!(memory >= size && time.is_none_or(|time| !time.is_zero()));
    if let Ok(number @ 1..) = typed.parse::<u32>().map(u64::from) {
        assert_eq!(quantity::size(&format!("{number} GiB")), Some(number << 30));
        assert_eq!(quantity::time(&format!("{number}m")).unwrap().as_secs(), number * 60);
    }
}

/// Each order, each kind of answer, and some texts and quantities.
pub fn seeds() -> Vec<Vec<u8>> {
    use Order::{Break, Eval, Pause, Poweroff, Reset, Resize, Resume, Screenshot};
    let (eval, resize) = (Eval { text: "6 7 * .\n".into() }, Resize { columns: 80, rows: 24 });
    let orders = [Order::Status, Pause, Resume, Reset, Break, Poweroff, Screenshot, eval, resize];
    let (state, stage, accel) = (State::Paused, Stage::Prompt, "kvm".into());
    let status = Status { state, stage, accel, pid: 7, uptime: 60, resets: 1 };
    let answers = [
        Answer::error("no"),
        Answer { status: Some(status), ..Answer::default() },
        Answer { output: Some("2a \u{1B}é".into()), length: Some(3), ..Answer::default() },
    ];
    let others: [&[u8]; 8] = [
        b"\0\xFF{\"version\":1,\"more\":[1.5e3,null,{\"\\ud83d\\ude00\":true}]",
        b"\x04\0a \"quote\"\n\\\0",
        b"\x05\0\xFF\xFEa\0\r\0\n\0\x3D\xD8\0\xDE",
        b"\x05\0caf\xE9\r\x1A",
        "\x06\0one\n\té \u{1F600}\n".as_bytes(),
        b"\x07\x001.5 GiB",
        b"\x07\x000x200",
        b"\x07\x00250ms",
    ];
    let requests = orders.map(|order| [&[0, 9], &control::line(order)[..]].concat());
    let replies = answers.map(|answer| [&[2, 9], &control::line(answer)[..], b"PNG"].concat());
    requests.into_iter().chain(replies).chain(others.map(Vec::from)).collect()
}
