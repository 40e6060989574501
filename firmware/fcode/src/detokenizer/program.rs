//! Writes the source of one FCode program.

use alloc::collections::BTreeMap;
use alloc::{format, string::String, vec::Vec};

use super::names::{Name, Names};
use super::structure::{self, Role};
use super::writer::{Writer, emit_bytes, quoted};
use crate::Fcode;
use crate::header::{Checksum, Header, Start};
use crate::layout::{Program, is_end};
use crate::stream::{Data, Instruction, Instructions};

/// Functions that usually end a thought, and so a line.
const LINE_ENDERS: [&str; 27] = [
    "!",
    "+!",
    "c!",
    "w!",
    "l!",
    "x!",
    "rb!",
    "rw!",
    "rl!",
    "rx!",
    "move",
    "fill",
    "cr",
    "exit",
    "property",
    "delete-property",
    "device-name",
    "device-type",
    "model",
    "reg",
    "is-install",
    "is-remove",
    "is-selftest",
    "new-device",
    "finish-device",
    "set-token",
    "offset16",
];

pub(super) fn write(program: &Program, writer: &mut Writer) {
    let mut code: Vec<_> = Instructions::new(program.bytes, program.header.start).collect();
    let rest = code.last().map_or(Header::SIZE, |last| last.end);
    let end = code.pop_if(|last| is_end(last.fcode) && last.end == program.bytes.len());
    header(program, end.is_some(), writer);
    if code.iter().any(|next| matches!(token_name(next.fcode), "new-device" | "finish-device")) {
        // FCode numbers know nothing of device nodes, so the names must not either.
        writer.line("global-definitions");
    }

    let mut last_uses = BTreeMap::new();
    for (index, instruction) in code.iter().enumerate() {
        last_uses.insert(instruction.fcode, index);
        if let (Fcode::TICK | Fcode::TO, Data::Fcode(number)) =
            (instruction.fcode, instruction.data)
        {
            last_uses.insert(number, index);
        }
    }
    let mut body = Body {
        program,
        roles: structure::roles(&code),
        code: &code,
        last_uses,
        writer,
        names: Names::default(),
        naming: None,
        next_number: Fcode::FIRST_PROGRAM_DEFINED.get(),
        colon: None,
    };
    (0..code.len()).for_each(|index| body.instruction(index));
    body.end(end, rest);
}

fn token_name(fcode: Fcode) -> &'static str {
    fcode.token().map_or("", |token| token.name)
}

/// Writes the start code as a word if the tokenizer would make the same header, else as bytes.
fn header(program: &Program, has_end: bool, writer: &mut Writer) {
    let Header { start, format, checksum, length } = program.header;
    let word = match start {
        Start::Version1 => "fcode-version1",
        Start::Start1 => "fcode-version3",
        other => other.name(),
    };
    let why = match program.checksum {
        Err(_) => "its length is wrong",
        Ok(_) if !has_end => "its last byte is no end code",
        Ok(Checksum::Wrong { .. }) => "its checksum is wrong",
        Ok(_) if format != Header::FORMAT => "its format is not the standard's",
        Ok(Checksum::Plain) => return writer.line(word),
        Ok(Checksum::Folded) => return writer.line(&format!("{word} fold-checksum")),
    };
    let name = start.name();
    writer.comment(&format!(
        "{name}, format {format:#x}, checksum {checksum:#06x}, length {length:#x}"
    ));
    writer.comment(&format!("This header is spelled out because {why}."));
    writer.comment(&format!("To have it computed, replace the next line with: {word}"));
    let bytes = emit_bytes(&program.bytes[..Header::SIZE]);
    let offsets = if start.offset_size() == 1 { " offset8" } else { "" };
    writer.line(&format!("tokenizer[ {bytes} ]tokenizer{offsets}"));
}

struct Body<'a> {
    program: &'a Program<'a>,
    code: &'a [Instruction<'a>],
    roles: Vec<Role>,
    /// The index of the last instruction that mentions each function.
    last_uses: BTreeMap<Fcode, usize>,
    writer: &'a mut Writer,
    names: Names,
    /// The kind of token that the tokenizer will define next; `None` until the source has said.
    naming: Option<Fcode>,
    next_number: u16,
    /// The open colon definition, and the alias for what its name will hide.
    colon: Option<(Name, Option<Name>)>,
}

impl Body<'_> {
    fn instruction(&mut self, index: usize) {
        self.writer.at(self.program.offset + self.code[index].at);
        match self.roles[index] {
            Role::Plain => self.plain(index),
            Role::Covered => {}
            Role::Leave => self.writer.phrase("leave"),
            Role::Open(word) => {
                if word == "begin" {
                    self.writer.end_line();
                }
                self.writer.phrase(word);
                self.writer.indent();
            }
            Role::While => {
                self.writer.phrase("while");
                self.writer.indent();
            }
            Role::Middle(word) => {
                self.writer.outdent();
                self.writer.phrase(word);
                self.writer.indent();
            }
            Role::Close(word) => {
                self.writer.outdent();
                self.writer.line(word);
            }
            Role::Definition { end } => self.definition(index, end),
            Role::Semicolon => {
                self.writer.outdent();
                self.writer.line(";");
                self.writer.blank_line();
                if let Some((name, alias)) = self.colon.take() {
                    self.reveal(name, alias);
                }
            }
        }
    }

    fn reveal(&mut self, name: Name, alias: Option<Name>) {
        alias.into_iter().chain([name]).for_each(|name| self.names.define(name));
    }

    fn definition(&mut self, index: usize, end: usize) {
        let Instruction { fcode: naming, data, .. } = self.code[index];
        let definer = self.code[index + 1].fcode;
        let word = structure::defining_word(definer).unwrap_or_default();
        let (text, number) = match data {
            Data::Named(name, number) => (String::from_utf8_lossy(name).into_owned(), number),
            Data::Fcode(number) => {
                let kind =
                    if definer == Fcode::COLON { "word" } else { word.trim_end_matches(':') };
                (format!("{kind}-{:x}", number.get()), number)
            }
            _ => return,
        };
        if definer == Fcode::COLON {
            self.writer.blank_line();
        }
        if self.naming.replace(naming) != Some(naming) {
            self.writer.phrase(match naming {
                Fcode::NEW_TOKEN => "headerless",
                Fcode::NAMED_TOKEN => "headers",
                _ => "external",
            });
        }
        if core::mem::replace(&mut self.next_number, number.get() + 1) != number.get() {
            self.writer.phrase(&format!("tokenizer[ {:x} next-fcode ]tokenizer", number.get()));
        }
        let used_later = |old: &Name| {
            old.number != number && self.last_uses.get(&old.number).is_some_and(|&last| last > end)
        };
        let alias = self.names.alias_for(&text).filter(used_later);
        if let Some(alias) = &alias {
            self.writer.phrase(&format!("alias {} {text}", alias.text));
        }
        if definer == Fcode::COLON {
            self.writer.end_line();
        }
        let overload = if self.names.meaning(&text).is_some() { "overload " } else { "" };
        self.writer.phrase(&format!("{overload}{word} {text}"));
        let name = Name { text, number, settable: matches!(definer, Fcode::VALUE | Fcode::DEFER) };
        if definer == Fcode::COLON {
            self.colon = Some((name, alias));
            self.writer.indent();
        } else {
            self.reveal(name, alias);
            self.writer.end_line();
        }
    }

    fn number(&mut self, number: Fcode) {
        self.writer.phrase(&format!("tokenizer[ {:x} emit-fcode ]tokenizer", number.get()));
    }

    /// Writes a function's number by its name, or as a number if it has none.
    fn function(&mut self, number: Fcode) {
        match self.names.name(number) {
            _ if self.colon.as_ref().is_some_and(|(name, _)| name.number == number) => {
                self.writer.phrase("recurse");
            }
            Some(name) => self.writer.phrase(&name.text),
            None => self.number(number),
        }
    }

    fn plain(&mut self, index: usize) {
        let Instruction { at, end, fcode, data } = self.code[index];
        let operand = if let Data::Fcode(number) = data { self.names.name(number) } else { None };
        match (fcode, data, operand) {
            (_, Data::Num32(value), _) => self.writer.phrase(&format!("h# {value:x}")),
            (_, Data::String(text), _) => {
                let typed =
                    self.code.get(index + 1).is_some_and(|next| token_name(next.fcode) == "type");
                if typed {
                    self.roles[index + 1] = Role::Covered;
                }
                self.writer.phrase(&format!("{}\" {}", if typed { "." } else { "" }, quoted(text)));
            }
            (Fcode::TICK, _, Some(name)) => {
                let tick = if self.colon.is_some() { "[']" } else { "'" };
                self.writer.phrase(&format!("{tick} {}", name.text));
            }
            (Fcode::TO, _, Some(name)) if name.settable => {
                self.writer.phrase(&format!("to {}", name.text));
                self.writer.end_line();
            }
            // By name, these would begin or end the program for the tokenizer.
            (Fcode::END0 | Fcode::END1, ..) | (_, Data::Header(_), _) => {
                self.writer.bytes(&self.program.bytes[at..end]);
                self.writer.phrase(&format!("( {} )", token_name(fcode)));
            }
            (_, Data::Fcode(number), _) => {
                self.function(fcode);
                self.number(number);
                if fcode == Fcode::NEW_TOKEN {
                    self.names.forget(number);
                }
            }
            _ => {
                self.function(fcode);
                if data != Data::None {
                    self.writer.bytes(&self.program.bytes[at + 1..end]);
                }
                if let Data::Named(_, number) = data {
                    self.names.forget(number);
                }
                if LINE_ENDERS.contains(&token_name(fcode)) {
                    self.writer.end_line();
                }
            }
        }
    }

    /// Writes the end code or, without one, the bytes from `rest` that make no whole instruction.
    fn end(&mut self, end: Option<Instruction>, rest: usize) {
        self.writer.at(self.program.offset + end.map_or(rest, |end| end.at));
        self.writer.end_line();
        match end.map(|end| end.fcode) {
            Some(Fcode::END0) => self.writer.line("fcode-end"),
            Some(_) => self.writer.line("end1"),
            None => {
                self.writer.bytes(&self.program.bytes[rest..]);
                self.writer.line("reset-symbols");
            }
        }
    }
}
