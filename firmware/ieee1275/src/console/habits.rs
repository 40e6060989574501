//! What to tell someone who types a command of a shell, another Forth or another firmware.

/// The answer to Control-D on an empty line, and to each way of saying goodbye.
pub(super) const WAY_OUT: &str = "to leave, type power-off, or press Ctrl-] then q";

/// The advice for a name in lower case.
pub(crate) fn habit(name: &str) -> Option<&'static str> {
    Some(match name {
        "bye" | "exit" | "q" | ":q" | "logout" | "halt" | "off" | "poweroff" | "shutdown" => {
            WAY_OUT
        }
        "reboot" | "restart" => "to reset the machine, type reset-all",
        "man" | "info" | "h" | "--help" => "type help for the commands",
        "env" | "set" | "getenv" => {
            "printenv shows the configuration variables, and setenv sets one"
        }
        "lspci" | "lsblk" | "lsdev" | "devices" | "tree" => "show-devs lists the devices",
        "include" | "require" => "fload interprets a file",
        _ => return None,
    })
}
