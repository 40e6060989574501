//! A network device's arguments, after the recommended practices for TFTP booting and for device
//! support, with the two further fields that GRUB passes.

use alloc::string::String;
use core::net::Ipv4Addr;

use okvm_ieee1275::forth::{Result, throw};
use okvm_packet::tftp::{BLOCK_SIZES, MAX_BLOCK};

const FORM: &str = "[bootp,]server,file,client,gateway,bootp-retries,tftp-retries,mask,block-size";
/// Half a minute, with the waits of `link`.
const DEFAULT_RETRIES: u32 = 10;
/// Leaves room for a tunnel's headers, so that few paths break a block into fragments (RFC 2348).
const DEFAULT_BLOCK: u16 = 1428;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Protocol {
    Bootp,
    Dhcp,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Arguments {
    /// Naming one has the server asked even if nothing is missing.
    pub(super) protocol: Option<Protocol>,
    pub(super) server: Option<Ipv4Addr>,
    pub(super) file: Option<String>,
    pub(super) client: Option<Ipv4Addr>,
    pub(super) gateway: Option<Ipv4Addr>,
    pub(super) mask: Option<Ipv4Addr>,
    pub(super) bootp_retries: u32,
    pub(super) tftp_retries: u32,
    pub(super) block: u16,
}

impl Arguments {
    pub(crate) fn parse(text: &str) -> Result<Self> {
        let mut fields =
            text.split(',').map(str::trim).skip_while(|field| is_for_card(field)).peekable();
        let mut keyword = |word| fields.next_if(|field| field.eq_ignore_ascii_case(word));
        let protocol = keyword("bootp")
            .map(|_| Protocol::Bootp)
            .or_else(|| keyword("dhcp").map(|_| Protocol::Dhcp));
        // People leave the server's comma out, as in `net:core.elf`.
        let server = fields.next_if(|field| field.chars().all(|c| c.is_ascii_digit() || c == '.'));
        let mut next = || fields.next().unwrap_or_default();
        let arguments = Self {
            protocol,
            server: address("server", server.unwrap_or_default())?,
            // A slash would end the path's component.
            file: Some(next().replace(['\\', '|'], "/")).filter(|name| !name.is_empty()),
            client: address("client", next())?,
            gateway: address("gateway", next())?,
            bootp_retries: number("count of BOOTP retries", next())?.unwrap_or(DEFAULT_RETRIES),
            tftp_retries: number("count of TFTP retries", next())?.unwrap_or(DEFAULT_RETRIES),
            mask: address("mask", next())?,
            block: match number("block size", next())?.map(u64::from) {
                None => DEFAULT_BLOCK,
                Some(size) if BLOCK_SIZES.contains(&size) => size.min(MAX_BLOCK.into()) as u16,
                Some(size) => throw!(BAD_NUMBER, "the block size {size} is not from 8 to 65464"),
            },
        };
        if fields.any(|field| !field.is_empty()) {
            throw!(BAD_NAME, "there are too many arguments; they are {FORM}");
        }
        Ok(arguments)
    }
}

fn is_for_card(field: &str) -> bool {
    let name = field.split_inclusive('=').next().unwrap_or_default();
    ["promiscuous", "speed=", "duplex="].iter().any(|known| known.eq_ignore_ascii_case(name))
}

/// An address in dotted decimal. Nothing, 0 and 0.0.0.0 stand for none.
pub(crate) fn address(what: &str, text: &str) -> Result<Option<Ipv4Addr>> {
    if text.is_empty() || text == "0" {
        return Ok(None);
    }
    // Unlike the library's parser, this takes 010.000.002.002, as firmware menus write it.
    let mut parts = text.split('.').map(|part| part.parse::<u8>().ok());
    match [(); 5].map(|()| parts.next()) {
        [Some(Some(a)), Some(Some(b)), Some(Some(c)), Some(Some(d)), None] => {
            Ok(Some(Ipv4Addr::new(a, b, c, d)).filter(|address| !address.is_unspecified()))
        }
        _ => throw!(BAD_NUMBER, "the {what} {text} is not an address such as 10.0.2.2"),
    }
}

fn number(what: &str, text: &str) -> Result<Option<u32>> {
    match text.parse() {
        Ok(number) => Ok(Some(number)),
        Err(_) if text.is_empty() => Ok(None),
        Err(_) => throw!(BAD_NUMBER, "the {what} {text} is not a decimal number; use {FORM}"),
    }
}
