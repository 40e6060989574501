//! Runs okvm in network, mount and process namespaces of its own, which end with it.

use std::{env, process::Stdio};

use super::{Files, Okvm, Output, tool};

/// `await COMMAND...` repeats it until it succeeds.
const HELPERS: &str = r#"await() { until "$@"; do sleep 0.2; done; }"#;

impl Okvm {
    /// Runs a shell script in this folder, as the namespaces' root. In it, `"$@"` is this command.
    pub fn in_namespace(self, files: &Files, script: &str) -> Output {
        for (program, package) in
            [("ip", "iproute2"), ("dnsmasq", "dnsmasq-base"), ("passt", "passt")]
        {
            tool(program, package);
        }
        let okvm = self.command();
        let output = tool("timeout", "coreutils")
            .args("-s KILL 600 unshare --map-root-user --net --mount --pid --kill-child".split(' '))
            .args(["sh", "-ec", &format!("{HELPERS}\n{script}"), "sh"])
            .arg(okvm.get_program())
            .args(okvm.get_args())
            .env("PATH", format!("{}:/usr/sbin:/sbin", env::var("PATH").unwrap()))
            .current_dir(files.path())
            .stdin(Stdio::null())
            .output()
            .unwrap();
        let text = |bytes| String::from_utf8_lossy(bytes).replace('\r', "");
        Output {
            status: output.status.code().unwrap_or(124),
            stdout: text(&output.stdout),
            stderr: text(&output.stderr),
        }
    }
}
