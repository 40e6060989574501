//! The private network as a guest sees it. TFTP's bytes are written out from the RFCs.

use std::{
    fs,
    os::unix::fs::symlink,
    time::{Duration, Instant},
};

use nix::{sys::stat::Mode, unistd::mkfifo};
use okvm_packet::{
    Body, Frame, Station,
    bootp::{Message, kind, option},
};
use proptest::{prelude::*, sample::Index, test_runner::RngSeed};
use tempfile::TempDir;

use super::{
    private::{GUEST, SERVER},
    *,
};

const ME: Station = Station { mac: Mac([2, 0, 0, 0, 0, 1]), ip: GUEST };

struct Guest {
    network: PrivateNetwork,
    now: Instant,
    /// It holds `secret`, and the served folder `root` with `file` in it.
    folder: TempDir,
}

fn udp(to: u16, data: &[u8]) -> Vec<u8> {
    Frame { from: ME, to: SERVER, body: Body::Udp { from: 68, to, data } }.encode()
}

impl Guest {
    fn new(file: &[u8]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().join("root");
        fs::create_dir_all(root.join("sub")).unwrap();
        fs::write(root.join("file"), file).unwrap();
        fs::write(folder.path().join("secret"), "secret").unwrap();
        let network = PrivateNetwork::new(Folder::open(&root).unwrap(), "file");
        Self { network, now: Instant::now(), folder }
    }

    /// The answer to a datagram, and the port that it came from.
    fn ask(&mut self, port: u16, data: &[u8]) -> Option<(u16, Vec<u8>)> {
        let reply = self.network.answer(&udp(port, data), self.now)?;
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
    let (outer, root) = (guest.folder.path().to_owned(), guest.folder.path().join("root"));
    symlink("../secret", root.join("relative")).unwrap();
    symlink(outer.join("secret"), root.join("absolute")).unwrap();
    symlink("..", root.join("up")).unwrap();
    symlink("loop", root.join("loop")).unwrap();
    symlink("../file", root.join("sub/link")).unwrap();
    mkfifo(&root.join("fifo"), Mode::S_IRWXU).unwrap();
    let escapes =
        ["../secret", r"\..\secret", "sub/../../secret", "relative", "absolute", "up/secret"];
    for name in escapes.into_iter().chain(["../missing", "loop", "fifo", "sub"]) {
        assert_eq!(guest.read(name, "").1[..4], [0, 5, 0, 2], "{name}");
    }
    assert_eq!(guest.read(outer.join("secret").to_str().unwrap(), "").1[..4], [0, 5, 0, 1]);
    for name in ["file", "//file", r"sub\..\file", "sub/link"] {
        assert_eq!(guest.read(name, "").1, b"\0\x03\0\x01inside", "{name}");
    }
    assert_eq!(guest.ask(69, b"\0\x02file\0octet\0").unwrap().1[..4], [0, 5, 0, 2]);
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
    fs::write(guest.folder.path().join("root/file"), [7; 600]).unwrap();
    assert_eq!(guest.ask(port, &[0, 4, 0, 1]).unwrap().1[..2], [0, 5]);
}

#[test]
fn abandoned_transfers_give_way_to_new_ones() {
    let mut guest = Guest::new(&[7; 2000]);
    let ports: Vec<_> = (0..100).map(|_| guest.read("file", "").0).collect();
    let alive = ports.into_iter().filter(|&port| guest.ask(port, &[0, 4, 0, 1]).is_some());
    assert_eq!(alive.count(), tftp::MAX_TRANSFERS);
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

type Damage = Vec<(Index, Option<u8>)>;

fn damaged(mut bytes: Vec<u8>, damage: &Damage) -> Vec<u8> {
    for (at, value) in damage {
        let at = at.index(bytes.len());
        match value {
            Some(value) => bytes[at] = *value,
            None => bytes.truncate(at + 1),
        }
    }
    bytes
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 40,
        rng_seed: RngSeed::Fixed(1350),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_packets_get_a_sound_answer_or_none(
        rounds in prop::collection::vec(prop::collection::vec(any::<(Index, Option<u8>)>(), 0..4), 50)
    ) {
        let mut guest = Guest::new(&[7; 100]);
        for damage in &rounds {
            let (port, _) = guest.read("file", "blksize\x008\0");
            let payloads = [
                (67, dhcp_request([10, 0, 2, 15])),
                (69, b"\0\x01file\0octet\0blksize\x001000\0tsize\x000\0".into()),
                (port, vec![0, 4, 0, 0]),
            ];
            let others = [Body::ArpRequest, Body::EchoRequest(&[1; 9]), Body::Udp { from: 1, to: 69, data: &[] }];
            let frames = others.map(|body| damaged(Frame { from: ME, to: SERVER, body }.encode(), damage));
            for frame in payloads.map(|(port, data)| udp(port, &damaged(data, damage))).iter().chain(&frames) {
                if let Some(reply) = guest.network.answer(frame, guest.now) {
                    prop_assert!(reply.len() <= 1514 && Frame::parse(&reply).is_some());
                }
            }
        }
    }
}
