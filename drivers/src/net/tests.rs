//! The client against a simulated server, over a wire that loses, repeats, delays and damages.

#![allow(clippy::unwrap_used, reason = "a panic is how a test fails")]

use alloc::{collections::VecDeque, format, string::String, vec, vec::Vec};
use core::{net::Ipv4Addr, time::Duration};

use okvm_ieee1275::forth::Result;
use okvm_packet::{
    Body, Frame, Mac, Station,
    bootp::{Message, kind, option},
};

use super::{
    arguments::{Arguments, Protocol},
    discovery,
    link::{Link, Wire},
    tftp::Transfer,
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
    /// One payload in so many is damaged, under a right checksum; none if 0.
    damage: u64,
    seed: u64,
    last_block: usize,
    sent: usize,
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

    fn maybe_damage(&mut self, bytes: &mut Vec<u8>) {
        while self.happens(self.damage) && !bytes.is_empty() {
            let at = self.random(bytes.len());
            match self.random(3) {
                0 => bytes.truncate(at),
                1 => bytes[at] = self.random(256) as u8,
                _ => bytes[at] = [0, 1, 52, b'9', 255][self.random(5)],
            }
        }
    }

    fn configure(&mut self, data: &[u8]) -> Vec<u8> {
        let request = Message::parse(data).unwrap();
        let mut reply = Message::new(request.transaction, request.mac);
        (reply.is_reply, reply.yours, reply.file) = (true, CLIENT, b"offered".into());
        reply.set(option::TFTP_SERVER, *b"192.0.2.1\0");
        match request.kind().filter(|_| !self.knows_only_bootp) {
            Some(kind::DISCOVER) => reply.set(option::MESSAGE_TYPE, [kind::OFFER]),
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
        let Body::Udp { from, to, data } = frame.body else {
            return frame.automatic_reply(SERVER).map(|reply| reply.encode());
        };
        let (station, port, mut data) = match to {
            67 => (Station::BROADCAST, 67, self.configure(data)),
            _ => (frame.from, TRANSFER_PORT, self.serve(data)?),
        };
        self.maybe_damage(&mut data);
        let body = Body::Udp { from: port, to: from, data: &data };
        Some(Frame { from: SERVER, to: station, body }.encode())
    }
}

impl Wire for World {
    fn send(&mut self, frame: &[u8]) -> Result {
        self.sent += 1;
        let is_lost = self.happens(self.unreliability);
        let reply = Frame::parse(frame).filter(|_| !is_lost).and_then(|frame| self.answer(frame));
        let Some(mut reply) = reply.filter(|_| !self.happens(self.unreliability)) else {
            return Ok(());
        };
        self.maybe_damage(&mut reply);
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
fn load(world: World, arguments: &str) -> (core::result::Result<Vec<u8>, String>, World) {
    let arguments = Arguments::parse(arguments).unwrap();
    let mut link = Link::new(world, Mac([2, 0, 0, 0, 0, 9]));
    let mut attempt = || -> Result<Vec<u8>> {
        let reply = discovery::configure(&mut link, &arguments, true)?;
        let server = arguments.server.or(reply.map(|reply| reply.tftp_server())).unwrap();
        let server = link.reach(server, arguments.tftp_retries)?;
        let (mut transfer, mut file) = (Transfer::new(&link, server, b"x", &arguments), vec![]);
        while let Some(data) = transfer.next(&mut link)? {
            file.extend(data);
        }
        Ok(file)
    };
    (attempt().map_err(|error| error.message()), link.wire)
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
        assert!(world.sent < 400, "{} frames for 201 blocks", world.sent);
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
        (b"\0\x05\0\x02no\x1b[2J\0", 512, "refuses with error 2: no?[2J"),
        (b"\0\x09", 512, "no TFTP server answers"),
    ] {
        let error = load(World::with_file(1000, on_options, block), "").0.unwrap_err();
        assert!(error.ends_with(message), "{error}");
    }
}

#[test]
fn retries_back_off_and_end() {
    let dead = || World { unreliability: 1, ..World::default() };
    let (result, world) = load(dead(), "");
    assert!(result.unwrap_err().starts_with("no DHCP or BOOTP server answers 02:00:00:00:00:09"));
    assert_eq!((world.sent, world.clock.as_secs()), (11, 31));
    assert_eq!(load(dead(), "bootp,,,,,2").1.sent, 3);
}

#[test]
fn damaged_replies_end_in_a_file_or_an_error() {
    let (mut files, mut errors) = (0, 0);
    for seed in 0..1000 {
        let world = World::with_file(100, b"\0\x06blksize\x0032\0tsize\x00100\0", 32);
        match load(World { seed, damage: 4, ..world }, ",,,,3,3").0 {
            Ok(_) => files += 1,
            Err(_) => errors += 1,
        }
    }
    assert!(files > 100 && errors > 100, "{files} files and {errors} errors");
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
