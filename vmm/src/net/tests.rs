//! The private network as a guest sees it. TFTP's bytes are written out from the RFCs.

use std::{
    fs,
    os::unix::{fs::symlink, net::UnixListener},
    path::PathBuf,
    time::{Duration, Instant},
};

use nix::{sys::stat::Mode, unistd::mkfifo};
use okvm_packet::{
    Body, Frame, Station,
    bootp::{Message, kind, option},
};
use tempfile::TempDir;

use super::{
    dhcp::{GUEST, SERVER},
    *,
};

const ME: Station = Station { mac: Mac([2, 0, 0, 0, 0, 1]), ip: GUEST };

struct Guest {
    network: PrivateNetwork,
    now: Instant,
    /// It holds `secret`, and the served folder `root` with `file` in it.
    folder: TempDir,
}

fn udp(from: u16, to: u16, data: &[u8]) -> Vec<u8> {
    Frame { from: ME, to: SERVER, body: Body::Udp { from, to, data } }.encode()
}

impl Guest {
    fn new(file: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().join("root");
        fs::create_dir_all(root.join("sub")).unwrap();
        fs::write(root.join("file"), file).unwrap();
        fs::write(folder.path().join("secret"), "secret").unwrap();
        let network = PrivateNetwork::open(&root, super::BootFile::Named("file")).unwrap();
        Self { network, now: Instant::now(), folder }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// How many of this process's open files are the served one.
    fn open_files(&self) -> usize {
        let file = self.path("root/file").canonicalize().unwrap();
        let links = fs::read_dir("/proc/self/fd").unwrap().map(|entry| entry.unwrap().path());
        links.filter(|link| link.read_link().is_ok_and(|target| target == file)).count()
    }

    /// The answer to a datagram, and the port that it came from.
    fn ask(&mut self, port: u16, data: &[u8]) -> Option<(u16, Vec<u8>)> {
        let reply = self.network.answer(&udp(68, port, data), self.now)?;
        match Frame::parse(&reply).unwrap().body {
            Body::Udp { from, data, .. } => Some((from, data.into())),
            other => panic!("{other:?}"),
        }
    }

    fn read(&mut self, name: &str, options: &str) -> (u16, Vec<u8>) {
        self.ask(69, format!("\0\x01{name}\0OCTET\0{options}").as_bytes()).unwrap()
    }
}

#[test]
fn no_name_leads_out_of_the_folder() {
    let mut guest = Guest::new(b"inside");
    let (outer, root) = (guest.folder.path().to_owned(), guest.path("root"));
    for (link, target) in [
        ("relative", "../secret".into()),
        ("absolute", outer.join("secret")),
        ("up", "..".into()),
        ("outer", outer.clone()),
        ("chain", "sub/../relative".into()),
        ("loop", "loop".into()),
        ("sub/link", "../file".into()),
        ("sub/top", "..".into()),
    ] {
        symlink::<PathBuf, _>(target, root.join(link)).unwrap();
    }
    let dots = ["..", "../secret", r"\..\secret", r"sub\../..\secret", "../root/file"];
    let links = ["relative", "absolute", "up/secret", "outer/secret", "chain", "sub/top/../secret"];
    // The answer does not even tell whether there is such a file.
    let refusal = guest.read("../missing", "").1;
    assert_eq!(refusal[..4], [0, 5, 0, 2]);
    for name in dots.into_iter().chain(links) {
        assert_eq!(guest.read(name, "").1, refusal, "{name}");
    }
    assert_eq!(guest.read("loop", "").1[..4], [0, 5, 0, 2]);
    assert_eq!(guest.read(outer.join("secret").to_str().unwrap(), "").1[..4], [0, 5, 0, 1]);
    for name in ["file", "//file", r"sub\..\file", "sub/link", "sub/top/file"] {
        assert_eq!(guest.read(name, "").1, b"\0\x03\0\x01inside", "{name}");
    }
}

#[test]
fn only_regular_files_are_opened() {
    let mut guest = Guest::new(b"");
    mkfifo(&guest.path("root/fifo"), Mode::S_IRWXU).unwrap();
    // An attempt to open this one would fail, with another message.
    UnixListener::bind(guest.path("root/socket")).unwrap();
    for name in ["fifo", "socket", "sub", "."] {
        assert_eq!(guest.read(name, "").1, b"\0\x05\0\x02it is not a regular file\0", "{name}");
    }
}

#[test]
fn nothing_is_written() {
    let mut guest = Guest::new(b"inside");
    for request in [&b"\0\x02file\0octet\0"[..], b"\0\x02new\0netascii\0tsize\x001\0"] {
        assert_eq!(guest.ask(69, request).unwrap().1[..4], [0, 5, 0, 2]);
    }
    for port in [69, guest.read("file", "").0] {
        assert_eq!(guest.ask(port, b"\0\x03\0\x01text").unwrap().1[..4], [0, 5, 0, 4]);
    }
    assert_eq!(fs::read(guest.path("root/file")).unwrap(), b"inside");
    assert!(!guest.path("root/new").exists());
}

#[test]
fn a_stranger_is_told_off_and_does_not_disturb_a_transfer() {
    let mut guest = Guest::new(&[7; 600]);
    let (port, _) = guest.read("file", "");
    let mut send = |from, to, data| guest.network.answer(&udp(from, to, data), guest.now);
    assert_eq!(send(99, port, &[0, 4, 0, 1]).unwrap()[42..46], [0, 5, 0, 5]);
    assert_eq!(send(99, port, &[0, 5, 0, 0, 0]), None);
    assert_eq!(send(0, 69, b"\0\x01file\0octet\0"), None);
    assert_eq!(send(68, port, &[0, 4, 0, 1]).unwrap()[42..46], [0, 3, 0, 2]);
}

#[test]
fn netascii_has_its_line_ends_even_across_blocks() {
    let mut guest = Guest::new(b"1234567\n\n\n\n\n\n\n\na\rb");
    let (port, granted) =
        guest.ask(69, b"\0\x01file\0NetAscii\0blksize\x008\0tsize\x000\0").unwrap();
    assert_eq!(granted, b"\0\x06blksize\x008\0");
    let blocks = (0..).map_while(|number| guest.ask(port, &[0, 4, 0, number]));
    let blocks: Vec<_> = blocks.map(|(_, packet)| packet[4..].to_vec()).collect();
    assert_eq!(blocks, [&b"1234567\r"[..], b"\n\r\n\r\n\r\n\r", b"\n\r\n\r\n\r\na", b"\r\0b"]);
    assert_eq!(guest.ask(69, b"\0\x01file\0mail\0").unwrap().1[..4], [0, 5, 0, 4]);
}

#[test]
fn options_are_granted_as_far_as_a_frame_allows() {
    let mut guest = Guest::new(&[7; 3000]);
    let asked = "windowsize\x004\0BLKSIZE\x009000\0tsize\x000\0";
    assert_eq!(guest.read("file", asked).1, b"\0\x06blksize\x001468\0tsize\x003000\0");
    assert_eq!(guest.read("file", "blksize\x007\0").1.len(), 4 + 512);
}

#[test]
fn a_block_is_repeated_after_a_pause_and_an_empty_one_ends_a_file_of_whole_blocks() {
    let mut guest = Guest::new(&[7; 512]);
    let (port, _) = guest.read("file", "");
    let last = Some((port, vec![0, 3, 0, 2]));
    assert_eq!(guest.ask(port, &[0, 4, 0, 1]), last);
    assert_eq!(guest.ask(port, &[0, 4, 0, 1]), None);
    guest.now += Duration::from_secs(1);
    assert_eq!(guest.ask(port, &[0, 4, 0, 1]), last);
    assert_eq!(guest.ask(port, &[0, 4, 0, 2]), None);
}

#[test]
fn a_file_that_shrinks_ends_its_transfer_with_an_error() {
    let mut guest = Guest::new(&[7; 2000]);
    let (port, _) = guest.read("file", "");
    fs::write(guest.path("root/file"), [7; 600]).unwrap();
    assert_eq!(guest.ask(port, &[0, 4, 0, 1]).unwrap().1[..2], [0, 5]);
}

#[test]
fn abandoned_transfers_give_way_to_new_ones() {
    let mut guest = Guest::new(&[7; 2000]);
    let ports: Vec<_> = (0..100).map(|_| guest.read("file", "").0).collect();
    assert_eq!(guest.open_files(), tftp::MAX_TRANSFERS);
    let alive: Vec<_> =
        ports.iter().copied().filter(|&port| guest.ask(port, &[0, 4, 0, 1]).is_some()).collect();
    assert_eq!(alive, ports[100 - tftp::MAX_TRANSFERS..]);
    alive.into_iter().for_each(|port| assert_eq!(guest.ask(port, &[0, 5, 0, 0, 0]), None));
    assert_eq!(guest.open_files(), 0);
}

fn dhcp_request(address: [u8; 4]) -> Vec<u8> {
    let mut request = Message::new(1, ME.mac);
    request.set(option::MESSAGE_TYPE, [kind::REQUEST]);
    request.set(option::REQUESTED_ADDRESS, address);
    request.encode()
}

#[test]
fn dhcp_grants_only_the_guests_own_address() {
    let mut guest = Guest::new(b"");
    let granted = guest.ask(67, &dhcp_request([10, 0, 2, 15])).unwrap().1;
    assert_eq!(granted[16..24], [10, 0, 2, 15, 10, 0, 2, 2]);
    assert_eq!((&granted[108..113], &granted[240..243]), (&b"file\0"[..], &[53, 1, 5][..]));
    assert_eq!(guest.ask(67, &dhcp_request([10, 0, 2, 16])).unwrap().1[240..243], [53, 1, 6]);
}

#[test]
fn dhcp_replies_have_the_fields_and_the_receivers_of_rfc_2131() {
    const NONE: [u8; 4] = [0; 4];
    const OWN: [u8; 4] = [10, 0, 2, 15];
    const OTHER: [u8; 4] = [10, 0, 2, 16];
    let mut guest = Guest::new(b"");
    // The request's type, ciaddr and giaddr; the reply's receiver, port, flags and ciaddr.
    for (asked, expected) in [
        ((kind::DISCOVER, NONE, NONE), (OWN, 68, 0, NONE)),
        ((kind::DISCOVER, OTHER, NONE), (OTHER, 68, 0, NONE)),
        ((kind::DISCOVER, NONE, OTHER), (OTHER, 67, 0, NONE)),
        ((kind::REQUEST, OWN, NONE), (OWN, 68, 0, OWN)),
        ((kind::REQUEST, OTHER, NONE), ([255; 4], 68, 0, NONE)),
        ((kind::REQUEST, OTHER, OTHER), (OTHER, 67, 0x80, NONE)),
        ((kind::INFORM, OTHER, NONE), (OTHER, 68, 0, OTHER)),
    ] {
        let mut request = Message::new(1, ME.mac);
        request.set(option::MESSAGE_TYPE, [asked.0]);
        (request.client, request.relay) = (asked.1.into(), asked.2.into());
        let frame = guest.network.answer(&udp(68, 67, &request.encode()), guest.now).unwrap();
        let address = |at: usize| <[u8; 4]>::try_from(&frame[at..at + 4]).unwrap();
        assert_eq!((address(30), frame[37], frame[42 + 10], address(42 + 12)), expected);
        assert_eq!(address(42 + 24), asked.2);
    }
}

#[test]
fn bootp_answers_for_a_named_file_only_if_it_is_served() {
    let mut guest = Guest::new(b"");
    fs::write(guest.path("root/other"), "").unwrap();
    let mut ask = |name: &str| {
        let request = Message { file: name.into(), ..Message::new(1, ME.mac) };
        guest.ask(67, &request.encode()).map(|(_, reply)| reply[108..114].to_vec())
    };
    assert_eq!(ask("").unwrap(), b"file\0\0");
    assert_eq!(ask("other").unwrap(), b"other\0");
    assert_eq!((ask("missing"), ask("../secret")), (None, None));
}
