//! Starts QEMU, and makes sure that it ends. All that it shares with us is an inherited descriptor.

use std::{
    fs::File,
    io::{self, PipeReader, Write},
    os::{
        fd::{AsRawFd, OwnedFd, RawFd},
        unix::{net::UnixStream, process::CommandExt},
    },
    process::{Child, Command},
    thread::{self, JoinHandle},
};

use nix::{
    errno::Errno,
    sys::{
        memfd::{MFdFlags, memfd_create},
        prctl,
        signal::Signal,
    },
    unistd::{Pid, getppid, setsid},
};
use okvm_abi::layout::{DOORBELL_PORT, LOW_RAM_LIMIT, PciFunction};

use super::{
    bios,
    card_slots::CardSlots,
    nbd, net, proxy,
    screen::{self, Screen},
    serial::SerialLine,
};
use crate::{
    Backend, Device, Disk, Drive, Error, MachineSpec, Network, OWN_PREFIX,
    card::StandIn,
    error::Context,
    is_qemu_display,
    net::FarEnd,
    pci::{self, PciDevice},
    probe,
};

/// Our ends of QEMU's channels.
pub(super) struct Channels {
    pub(super) monitor: UnixStream,
    pub(super) doorbell: UnixStream,
    pub(super) log: PipeReader,
    pub(super) errors: PipeReader,
}

/// A running QEMU, and the threads that serve its disks and networks.
pub(super) struct Process {
    child: Child,
    servers: Vec<JoinHandle<()>>,
    pub(super) screen: Option<Screen>,
    /// The devices that are still to be plugged in, and QEMU's descriptor of a file for that.
    pub(super) hotplug: Option<(CardSlots, RawFd)>,
}

pub(super) fn memory_file(name: &str) -> Result<File, Error> {
    memfd_create(name, MFdFlags::MFD_CLOEXEC).map(File::from).to("create a file in memory")
}

impl Process {
    /// Starts QEMU with its processor paused. It dies when the calling thread does.
    pub(super) fn start(
        spec: &MachineSpec,
        ram: &File,
        serial: &SerialLine,
    ) -> Result<(Self, Channels), Error> {
        let command = Command::new(probe::find_qemu()?);
        let mut launch = Launch { command, passed: Vec::new(), hotplug: CardSlots::new(spec) };
        launch.add_board(spec, ram)?;
        let channels = launch.add_channels(serial).to("create channels to QEMU")?;
        let mut servers = launch.add_virtio(spec).to("offer the disks to QEMU")?;
        servers.extend(launch.add_networks(spec).to("offer the networks to QEMU")?);
        servers.extend(launch.add_backends(spec).to("offer the disks and networks to QEMU")?);
        servers.extend(launch.add_cards(spec)?);
        let screen = launch.add_display(spec)?;
        for slot in launch.hotplug.placeholders() {
            launch.add(&format!("-device pci-testdev,addr={slot:x}"));
        }
        let scratch = launch.hotplug.is_needed().then(|| memory_file("okvm-snapshot"));
        let scratch = scratch.transpose()?.map(|file| launch.pass(file));
        if !spec.qemu_devices.is_empty() && probe::probe_qemu()?.is_at_least([8, 2]) {
            // From this version on, a sound card needs a back end to be named.
            launch.add("-audio none");
        }
        // These come last, so that they get the slots that are left.
        launch.command.args(spec.qemu_devices.iter().flat_map(|device| ["-device", device]));
        let child = launch.spawn()?;
        let hotplug = scratch.map(|scratch| (launch.hotplug, scratch));
        Ok((Self { child, servers, screen, hotplug }, channels))
    }

    /// Ends QEMU if it has not ended, and tells how it did.
    pub(super) fn end(&mut self) -> String {
        // QEMU holds nothing that it must write out, and its own exit is much slower.
        let _ = self.child.kill();
        self.child.wait().map_or_else(|error| error.to_string(), |status| status.to_string())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.end();
        self.servers.drain(..).for_each(|server| _ = server.join());
    }
}

struct Launch {
    command: Command,
    passed: Vec<OwnedFd>,
    hotplug: CardSlots,
}

impl Launch {
    /// Adds options. No user's text is among them but IDs, so they can be split at spaces.
    fn add(&mut self, options: &str) {
        self.command.args(options.split_whitespace());
    }

    /// Adds the PCI function at `at`, or a device behind it.
    fn add_device(&mut self, at: PciFunction, device: String) {
        if let Some(device) = self.hotplug.defer(at, device) {
            self.command.args(["-device", &device]);
        }
    }

    fn pass(&mut self, descriptor: impl Into<OwnedFd>) -> RawFd {
        let descriptor = descriptor.into();
        let number = descriptor.as_raw_fd();
        self.passed.push(descriptor);
        number
    }

    fn pass_socket(&mut self) -> io::Result<(UnixStream, RawFd)> {
        let (ours, theirs) = UnixStream::pair()?;
        Ok((ours, self.pass(theirs)))
    }

    fn add_board(&mut self, spec: &MachineSpec, ram: &File) -> Result<(), Error> {
        let mut rom = memory_file("okvm-rom")?;
        rom.write_all(&bios::build(spec.ram, !self.hotplug.is_needed()))
            .to("write the boot ROM")?;
        let (rom, ram) = (self.pass(rom), self.pass(ram.try_clone().to("share RAM with QEMU")?));
        let (mib, cpus) = (spec.ram.size() >> 20, spec.cpus);
        // A reset or a power-off only pauses the machine, so that its state can still be read.
        self.add(&format!(
            "-accel tcg -cpu max -nodefaults -no-user-config -display none -S
             -action reboot=shutdown,shutdown=pause -bios /proc/self/fd/{rom} -m {mib}M
             -object memory-backend-file,id=ram,size={mib}M,share=on,mem-path=/proc/self/fd/{ram}
             -machine pc,memory-backend=ram,max-ram-below-4g={LOW_RAM_LIMIT},smm=off,vmport=off
             -machine hpet=off -smp {cpus},sockets={cpus}"
        ));
        Ok(())
    }

    fn add_channels(&mut self, serial: &SerialLine) -> io::Result<Channels> {
        let (monitor, monitor_fd) = self.pass_socket()?;
        let (doorbell, doorbell_fd) = self.pass_socket()?;
        let ((log, log_end), (errors, errors_end)) = (io::pipe()?, io::pipe()?);
        let log_fd = self.pass(log_end);
        let (input, output) = serial.far_ends()?;
        self.command.stdin(input).stdout(output).stderr(errors_end);
        // Only the log of resets tells a triple fault from a write to the reset port.
        self.add(&format!(
            "-chardev socket,id=monitor,fd={monitor_fd} -mon chardev=monitor,mode=control
             -chardev socket,id=doorbell,fd={doorbell_fd}
             -device isa-debugcon,chardev=doorbell,iobase={DOORBELL_PORT}
             -chardev stdio,id=console,signal=off -serial chardev:console
             -d cpu_reset -D /proc/self/fd/{log_fd}"
        ));
        Ok(Channels { monitor, doorbell, log, errors })
    }

    /// Adds the virtio functions, but for network cards.
    fn add_virtio(&mut self, spec: &MachineSpec) -> io::Result<Vec<JoinHandle<()>>> {
        let mut servers = Vec::new();
        for (at, device) in &spec.devices {
            let (slot, function, shared) = (at.device, at.function, spec.is_multifunction(*at));
            let place =
                format!("addr={slot:x}.{function},multifunction={shared},disable-legacy=on");
            match device {
                Device::Disk(disk) => {
                    let (drive, sector) = (self.add_drive(disk, &mut servers)?, disk.sector());
                    self.add_device(
                        *at,
                        format!(
                            "virtio-blk-pci,{drive},{place},logical_block_size={sector},\
                             physical_block_size={sector},serial={}",
                            disk.serial()
                        ),
                    );
                }
                Device::Scsi(adapter) => {
                    let id = format!("okvm-scsi{slot}-{function}");
                    self.add_device(*at, format!("virtio-scsi-pci,id={id},{place}"));
                    for (target, drive) in adapter.0.iter().enumerate() {
                        // QEMU has no tape drive, so the firmware reaches those over the link.
                        let Drive::Cdrom(disc) = drive else { continue };
                        let drive = self.add_drive(disc, &mut servers)?;
                        self.add_device(
                            *at,
                            format!("scsi-cd,{drive},bus={id}.0,scsi-id={target}"),
                        );
                    }
                }
                Device::Entropy => self.add_device(*at, format!("virtio-rng-pci,{place}")),
                _ => {}
            }
        }
        Ok(servers)
    }

    /// Serves a disk, and gives the properties that join a device to it.
    fn add_drive(&mut self, disk: &Disk, servers: &mut Vec<JoinHandle<()>>) -> io::Result<String> {
        let id = format!("{OWN_PREFIX}disk{}", servers.len());
        servers.push(self.serve_disk(&id, disk)?);
        Ok(format!("drive={id},werror=report,rerror=report"))
    }

    fn serve_disk(&mut self, id: &str, disk: &Disk) -> io::Result<JoinHandle<()>> {
        let ((socket, fd), disk) = (self.pass_socket()?, disk.clone());
        let read_only = if disk.is_read_only() { "on" } else { "off" };
        self.add(&format!(
            "-blockdev nbd,node-name={id},server.type=fd,server.str={fd},read-only={read_only}"
        ));
        // However the connection ends, QEMU reports it to the guest or has gone itself.
        thread::Builder::new().spawn(move || _ = nbd::serve(&disk, socket))
    }

    fn serve_network(&mut self, id: &str, card: &Network) -> io::Result<Option<JoinHandle<()>>> {
        let (kind, fd, server) = match card.far_end.clone() {
            FarEnd::Tap(tap) => ("tap", self.pass(tap.try_clone()?), None),
            FarEnd::Private(network) => {
                let (socket, fd) = self.pass_socket()?;
                let serve = move || _ = net::serve(network, &socket);
                ("socket", fd, Some(thread::Builder::new().spawn(serve)?))
            }
            FarEnd::User(passt) => {
                let (socket, fd) = self.pass_socket()?;
                let relay = move || _ = net::relay(&passt, socket);
                ("socket", fd, Some(thread::Builder::new().spawn(relay)?))
            }
        };
        self.add(&format!("-netdev {kind},id={id},fd={fd}"));
        Ok(server)
    }

    fn add_backends(&mut self, spec: &MachineSpec) -> io::Result<Vec<JoinHandle<()>>> {
        let mut servers = Vec::new();
        for (id, backend) in &spec.backends {
            match backend {
                Backend::Drive(disk) => servers.push(self.serve_disk(id, disk)?),
                Backend::Network(network) => servers.extend(self.serve_network(id, network)?),
            }
        }
        Ok(servers)
    }

    fn add_networks(&mut self, spec: &MachineSpec) -> io::Result<Vec<JoinHandle<()>>> {
        let mut servers = Vec::new();
        for (index, (at, device)) in spec.devices.iter().enumerate() {
            let Device::Net(card) = device else { continue };
            let id = format!("{OWN_PREFIX}net{index}");
            servers.extend(self.serve_network(&id, card)?);
            let shared = if spec.is_multifunction(*at) { "on" } else { "off" };
            self.add_device(
                *at,
                format!(
                    "virtio-net-pci,netdev={id},addr={:x}.{},multifunction={shared},\
                     disable-legacy=on,romfile=,mac={}",
                    at.device, at.function, card.mac
                ),
            );
        }
        Ok(servers)
    }

    fn add_cards(&mut self, spec: &MachineSpec) -> Result<Vec<JoinHandle<()>>, Error> {
        let mut servers = Vec::new();
        for (at, device) in &spec.devices {
            let Device::Card(card) = device else { continue };
            if card.needs_kvm() {
                return Err(Error::BarNeedsKvm);
            }
            let (mut stand_in, shared) = (StandIn::new(card)?, spec.is_multifunction(*at));
            if shared {
                stand_in.config().set_multifunction();
            }
            // QEMU does not pass on accesses to the ROM, so it gets a copy of its own.
            let mut rom = memory_file("okvm-card")?;
            rom.write_all(&pci::rom::padded(&card.rom)).to("write a card's ROM")?;
            let (rom, (socket, fd)) = (self.pass(rom), self.pass_socket().to("offer a card")?);
            self.add_device(
                *at,
                format!(
                    "x-pci-proxy-dev,fd={fd},addr={:x}.{},multifunction={shared},\
                     romfile=/proc/self/fd/{rom}",
                    at.device, at.function
                ),
            );
            let card = card.clone();
            let serve = move || _ = proxy::serve(&card, stand_in, socket);
            servers.push(thread::Builder::new().spawn(serve).to("offer a card")?);
        }
        Ok(servers)
    }

    fn add_display(&mut self, spec: &MachineSpec) -> Result<Option<Screen>, Error> {
        let Some((at, Device::Display(contents))) =
            spec.devices.iter().find(|(_, device)| matches!(device, Device::Display(_)))
        else {
            let has_display = spec.qemu_devices.iter().any(|device| is_qemu_display(device));
            return has_display.then(|| self.add_screen(None)).transpose();
        };
        let mut rom = memory_file("okvm-display-rom")?;
        rom.write_all(contents).to("offer the display to QEMU")?;
        let rom = self.pass(rom);
        let shared = if spec.is_multifunction(*at) { "on" } else { "off" };
        self.add_device(
            *at,
            format!(
                "secondary-vga,id={},addr={:x}.{},multifunction={shared},edid=off,\
                 romfile=/proc/self/fd/{rom}",
                screen::DEVICE,
                at.device,
                at.function
            ),
        );
        self.add_screen(Some(screen::DEVICE)).map(Some)
    }

    /// Adds the monitor that takes pictures of `device`, or of the first display.
    fn add_screen(&mut self, device: Option<&'static str>) -> Result<Screen, Error> {
        const ACTION: &str = "create a channel for QEMU's pictures";
        let pictures = memory_file("okvm-picture")?;
        let pictures_fd = self.pass(pictures.try_clone().to(ACTION)?);
        let (monitor, monitor_fd) = self.pass_socket().to(ACTION)?;
        self.add(&format!(
            "-chardev socket,id=screen,fd={monitor_fd} -mon chardev=screen,mode=control"
        ));
        Screen::new(monitor, pictures, pictures_fd, device).to(ACTION)
    }

    #[allow(unsafe_code)]
    fn spawn(&mut self) -> Result<Child, Error> {
        let passed: Vec<_> = self.passed.iter().map(AsRawFd::as_raw_fd).collect();
        let parent = Pid::this();
        let prepare = move || {
            // A session of its own keeps the terminal's signals away.
            setsid()?;
            prctl::set_pdeathsig(Signal::SIGKILL)?;
            if getppid() != parent {
                return Err(Errno::ESRCH.into());
            }
            // SAFETY: this only clears close-on-exec, on descriptors that `self.passed` holds open.
            let inherit = |&fd: &RawFd| Errno::result(unsafe { libc::fcntl(fd, libc::F_SETFD, 0) });
            Ok(passed.iter().try_for_each(|fd| inherit(fd).map(drop))?)
        };
        // SAFETY: `prepare` makes only system calls, which are safe between fork and exec.
        unsafe { self.command.pre_exec(prepare) };
        tracing::debug!("starting {:?}", self.command);
        self.command.spawn().to("start qemu-system-x86_64")
    }
}
