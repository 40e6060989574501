//! The client against a simulated server, over a wire that loses, repeats and delays.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

use alloc::{collections::VecDeque, format, string::String, vec, vec::Vec};
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::forth::Result;
use okvm_packet::{
    Body, Frame, Mac, Station,
    bootp::{Message, kind, option},
};

use super::{
    Client, Wire,
    arguments::{Arguments, Protocol},
};

const SERVER: Station = Station { mac: Mac([2, 0, 0, 0, 0, 1]), ip: Ipv4Addr::new(192, 0, 2, 1) };
const CLIENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 9);
const TRANSFER_PORT: u16 = 5000;

#[derive(Default)]
struct World {
    file: Vec<u8>,
    /// What the server answers to a request with options; if empty, it sends the first block.
    on_options: &'static [u8],
    /// The block size that follows from that.
    block: usize,
    knows_only_bootp: bool,
    refusals_of_address: u32,
    rolls_over_to_one: bool,
    /// One frame in so many is lost, one repeated and one delayed; none if 0.
    unreliability: u64,
    /// So many of the first frames are lost.
    deaf_for: usize,
    confirms_nothing: bool,
    relay: Option<Ipv4Addr>,
    /// After so many frames the server has another card, and says so.
    moves_after: Option<usize>,
    seed: u64,
    last_block: usize,
    /// Each of the client's frames, and when it came.
    sent: Vec<(Duration, Vec<u8>)>,
    clock: Duration,
    arriving: VecDeque<Vec<u8>>,
    delayed: Option<Vec<u8>>,
}

impl World {
    fn with_file(size: usize, on_options: &'static [u8], block: usize) -> Self {
        let file = (0..size).map(|at| (at % 251) as u8).collect();
        Self { file, on_options, block, ..Self::default() }
    }

    fn random(&mut self, below: usize) -> usize {
        self.seed = self.seed.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (self.seed >> 33) as usize % below
    }

    fn happens(&mut self, one_in: u64) -> bool {
        one_in != 0 && self.random(one_in as usize) == 0
    }

    fn server(&self) -> Station {
        let has_moved = self.moves_after.is_some_and(|count| self.sent.len() > count);
        if has_moved { Station { mac: Mac([2, 0, 0, 0, 0, 2]), ..SERVER } } else { SERVER }
    }

    /// The payloads of the client's datagrams to `port`.
    fn sent_to(&self, port: u16) -> Vec<&[u8]> {
        let frames = self.sent.iter().map(|(_, bytes)| Frame::parse(bytes).unwrap());
        let payloads = frames.filter_map(|frame| match frame.body {
            Body::Udp { to, data, .. } if to == port => Some(data),
            _ => None,
        });
        payloads.collect()
    }

    fn configure(&mut self, data: &[u8]) -> Vec<u8> {
        let request = Message::parse(data).unwrap();
        let mut reply = Message::new(request.transaction, request.mac);
        (reply.is_reply, reply.yours, reply.file) = (true, CLIENT, b"offered".into());
        reply.set(option::TFTP_SERVER, *b"192.0.2.1\0");
        reply.relay = self.relay.unwrap_or(reply.relay);
        match request.kind().filter(|_| !self.knows_only_bootp) {
            Some(kind::DISCOVER) => reply.set(option::MESSAGE_TYPE, [kind::OFFER]),
            Some(_) if self.confirms_nothing => reply.transaction ^= 1,
            Some(_) if self.refusals_of_address > 0 => {
                self.refusals_of_address -= 1;
                reply.set(option::MESSAGE_TYPE, [kind::NAK]);
            }
            Some(_) => reply.set(option::MESSAGE_TYPE, [kind::ACK]),
            None => {}
        }
        reply.encode()
    }

    fn number(&self, block: usize) -> [u8; 2] {
        let rolled =
            if self.rolls_over_to_one && block > 0 { (block - 1) % 65535 + 1 } else { block };
        (rolled as u16).to_be_bytes()
    }

    /// Like the oldest servers, this answers every repeated acknowledgement.
    fn serve(&mut self, data: &[u8]) -> Option<Vec<u8>> {
        match data {
            [0, 1, ..] if !data.ends_with(b"octet\0") && !self.on_options.is_empty() => {
                return Some(self.on_options.into());
            }
            [0, 1, ..] => self.last_block = 1,
            [0, 4, number @ ..] if number == self.number(self.last_block) => self.last_block += 1,
            [0, 4, ..] if self.last_block > 0 => {}
            _ => return None,
        }
        let rest = self.file.get((self.last_block - 1) * self.block..)?;
        Some([&[0, 3], &self.number(self.last_block), &rest[..rest.len().min(self.block)]].concat())
    }

    fn answer(&mut self, frame: Frame) -> Option<Vec<u8>> {
        let me = self.server();
        if ![me.mac, Mac::BROADCAST].contains(&frame.to.mac) {
            let to = Station { mac: Mac::BROADCAST, ..me };
            return Some(Frame { from: me, to, body: Body::ArpRequest }.encode());
        }
        let Body::Udp { from, to, data } = frame.body else {
            return frame.automatic_reply(me).map(|reply| reply.encode());
        };
        let (station, port, data) = match to {
            67 => (Station::BROADCAST, 67, self.configure(data)),
            _ => (frame.from, TRANSFER_PORT, self.serve(data)?),
        };
        let body = Body::Udp { from: port, to: from, data: &data };
        Some(Frame { from: me, to: station, body }.encode())
    }
}

impl Wire for World {
    fn send(&mut self, frame: &[u8]) -> Result {
        self.sent.push((self.clock, frame.into()));
        let is_lost = self.sent.len() <= self.deaf_for || self.happens(self.unreliability);
        let reply = Frame::parse(frame).filter(|_| !is_lost).and_then(|frame| self.answer(frame));
        let Some(reply) = reply.filter(|_| !self.happens(self.unreliability)) else {
            return Ok(());
        };
        if self.happens(self.unreliability) {
            self.arriving.push_back(reply.clone());
        }
        let frame = if self.happens(self.unreliability) {
            self.delayed.replace(reply)
        } else {
            Some(reply)
        };
        self.arriving.extend(frame);
        Ok(())
    }

    fn receive(&mut self) -> Result<Option<Vec<u8>>> {
        self.clock += Duration::from_micros(100);
        Ok(self.arriving.pop_front())
    }

    fn now(&self) -> Duration {
        self.clock
    }

    fn sleep(&mut self, time: Duration) -> Result {
        self.clock += time;
        Ok(())
    }
}

/// What a load gives, and the world afterwards.
fn load(mut world: World, arguments: &str) -> (core::result::Result<Vec<u8>, String>, World) {
    let (mac, mut file) = (Mac([2, 0, 0, 0, 0, 9]), vec![]);
    let outcome = Client::new(&mut world, mac, arguments).unwrap().load(|_, block| {
        file.extend(block.data);
        Ok(())
    });
    (outcome.map(|_| file).map_err(|error| error.message()), world)
}

#[track_caller]
fn assert_loads(world: World, arguments: &str) -> World {
    let (result, world) = load(world, arguments);
    assert!(result.unwrap() == world.file);
    world
}

#[test]
fn loss_repeats_and_reordering_neither_damage_a_file_nor_multiply_the_traffic() {
    for seed in 0..30 {
        let world = World::with_file(20_000, b"\0\x06BlkSize\x00100\0", 100);
        let world = assert_loads(World { seed, unreliability: 10, ..world }, "");
        assert!(world.sent.len() < 400, "{} frames for 201 blocks", world.sent.len());
    }
}

#[test]
fn block_numbers_may_roll_over_to_zero_or_to_one() {
    for rolls_over_to_one in [false, true] {
        let world = World::with_file(8 * 65540, b"\0\x06blksize\x008\0", 8);
        assert_loads(World { rolls_over_to_one, ..world }, "");
    }
}

#[test]
fn old_servers_serve_too() {
    for (size, on_options) in [(0, &b""[..]), (1024, b""), (1500, b"\0\x05\0\x08no options\0")] {
        assert_loads(
            World { knows_only_bootp: true, ..World::with_file(size, on_options, 512) },
            "",
        );
    }
}

#[test]
fn a_refused_address_is_asked_for_anew_but_not_for_ever() {
    let world =
        |refusals_of_address| World { refusals_of_address, ..World::with_file(9, b"", 512) };
    assert_loads(world(2), "");
    assert!(load(world(3), "").0.unwrap_err().contains("keeps refusing"));
}

#[test]
fn a_servers_faults_are_named() {
    for (on_options, block, message) in [
        (&b"\0\x06blksize\x009000\0"[..], 9000, "blocks of 9000 bytes, which were not asked for"),
        (b"\0\x06blksize\x00100\0", 200, "sent 200 bytes in a block of 100"),
        (b"\0\x06tsize\x002000\0", 512, "1000 bytes came, and not the 2000 announced"),
        (b"\0\x05\0\x02no\x1b[2J\0", 512, "refuses with error 2: no\\u{1b}[2J"),
        (b"\0\x09", 512, "no TFTP server answers"),
    ] {
        let error = load(World::with_file(1000, on_options, block), "").0.unwrap_err();
        assert!(error.ends_with(message), "{error}");
    }
}

#[test]
fn a_server_that_breaks_the_rules_is_told_so() {
    for (on_options, block, code) in [
        (&b"\0\x06blksize\x00100\0windowsize\x004\0"[..], 100, 8),
        // Were this passed over, the first block would be taken for the whole file.
        (b"\0\x06blksize\x00100 \0", 100, 8),
        (b"\0\x06blksize\x00100\0", 200, 4),
    ] {
        let (result, world) = load(World::with_file(1000, on_options, block), "");
        assert!(result.is_err());
        assert_eq!(world.sent_to(TRANSFER_PORT).last().unwrap()[..4], [0, 5, 0, code]);
    }
}

#[test]
fn a_name_that_a_request_cannot_hold_is_refused() {
    let world = || World::with_file(9, b"", 512);
    assert!(assert_loads(world(), &"x".repeat(480)).sent_to(69)[0].len() <= 512);
    assert!(load(world(), &"x".repeat(481)).0.unwrap_err().contains("480 bytes"));
    assert!(load(world(), "x\0netascii").0.unwrap_err().contains("zero byte"));
}

#[test]
fn retries_back_off_by_chance_and_end() {
    let dead = || World { unreliability: 1, ..World::default() };
    let (result, world) = load(dead(), "");
    assert!(result.unwrap_err().starts_with("no DHCP or BOOTP server answers 02:00:00:00:00:09"));
    let waits: Vec<_> =
        world.sent.windows(2).map(|two| (two[1].0 - two[0].0).as_millis()).collect();
    assert_eq!(waits.len(), 10);
    for (wait, mean) in waits.iter().zip([250, 500, 1000, 2000].into_iter().chain([4000; 6])) {
        assert!(wait.abs_diff(mean) <= mean / 4 + 25, "{waits:?}");
    }
    assert!(waits[4..].iter().any(|wait| wait.abs_diff(waits[4]) > 200), "{waits:?}");
    assert_eq!(load(dead(), "bootp,,,,,2").1.sent.len(), 3);
}

#[test]
fn a_request_keeps_the_seconds_of_its_offer_and_silence_starts_a_new_round() {
    let world = World { deaf_for: 4, confirms_nothing: true, ..World::default() };
    let (result, world) = load(world, ",,,,5");
    assert!(result.unwrap_err().ends_with("does not confirm it"));
    let sent = world.sent_to(67);
    let kinds: Vec<_> = sent.iter().map(|message| message[242]).collect();
    assert_eq!(kinds[..12], [1, 1, 1, 1, 1, 3, 3, 3, 3, 3, 3, 1]);
    // `secs`, and then the flags: a client that can take a unicast reply asks for no broadcast.
    assert!(matches!(sent[4][8..12], [0, 2..=4, 0, 0]));
    assert!(sent[5..11].iter().all(|request| request[8..12] == sent[4][8..12]));
}

#[test]
fn a_relay_is_not_taken_for_a_router() {
    let relay = Some(Ipv4Addr::new(192, 0, 2, 2));
    assert_loads(World { relay, ..World::with_file(9, b"", 512) }, "");
}

#[test]
fn a_new_hardware_address_of_the_server_replaces_the_old() {
    assert_loads(World { moves_after: Some(6), ..World::with_file(5000, b"", 512) }, "");
}

#[test]
fn arguments_are_read_as_clients_and_people_write_them() {
    let parse = |text: &str| Arguments::parse(text).map_err(|error| error.message());
    let grub = "speed=auto,duplex=auto,1.1.1.1,dummy,1.1.1.1,1.1.1.1,5,5,1.1.1.1,512";
    let (grub, ones) = (parse(grub).unwrap(), Some(Ipv4Addr::new(1, 1, 1, 1)));
    assert_eq!([grub.server, grub.client, grub.gateway, grub.mask], [ones; 4]);
    assert_eq!((grub.bootp_retries, grub.tftp_retries, grub.block), (5, 5, 512));
    let padded = parse(r"promiscuous,BOOTP,192.000.002.001,\boot|x").unwrap();
    assert_eq!((padded.protocol, padded.server), (Some(Protocol::Bootp), Some(SERVER.ip)));
    assert_eq!(padded.file.as_deref(), Some("/boot/x"));
    for server in ["", ",", "0,", "0.0.0.0,"] {
        assert_eq!(parse(&format!("{server}core.elf,,")), parse(",core.elf"));
    }
    for wrong in ["10.0.2", "10.0.2.256,x", ",x,me", ",,,,-1", ",,,,,,,7", ",,,,,,,,more"] {
        assert!(parse(wrong).is_err(), "{wrong}");
    }
}
