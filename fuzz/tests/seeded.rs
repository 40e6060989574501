//! A short run of each harness: its seeds, then mutations of them that are the same every time.

use std::panic::catch_unwind;

use fastrand::Rng;

fn mutate(rng: &mut Rng, seeds: &[Vec<u8>]) -> Vec<u8> {
    let mut data = seeds[rng.usize(..seeds.len())].clone();
    for _ in 0..rng.usize(1..6) {
        let start = rng.usize(..=data.len());
        let end = data.len().min(start + (1 << rng.u8(..4)));
        match rng.u8(..8) {
            0 => drop(data.drain(start..end)),
            1 => {
                let other = &seeds[rng.usize(..seeds.len())];
                let piece = other.iter().skip(rng.usize(..=other.len())).take(rng.usize(..32));
                data.splice(start..start, piece.copied());
            }
            2 | 3 => data[start..end].fill([0, 0x7f, 0x80, 0xff][rng.usize(..4)]),
            4 => rng.fill(&mut data[start..end]),
            _ => data[start..end].iter_mut().take(1).for_each(|byte| *byte ^= 1 << rng.u8(..8)),
        }
    }
    data
}

fn try_harness(name: &str, run: fn(&[u8]), seeds: Vec<Vec<u8>>, rounds: usize) {
    let mut rng = Rng::with_seed(1275);
    let mutations = (0..rounds).map(|_| mutate(&mut rng, &seeds));
    for data in seeds.iter().cloned().chain(mutations) {
        if catch_unwind(|| run(&data)).is_err() {
            let path = format!("{}/{name}.finding", env!("CARGO_TARGET_TMPDIR"));
            std::fs::write(&path, &data).expect("the finding can be saved");
            panic!("the input is in {path}");
        }
    }
}

/// Each harness, with as many rounds as take a few seconds.
macro_rules! harnesses {
    ($($name:ident: $rounds:literal,)*) => {$(
        #[test]
        fn $name() {
            use okvm_fuzz::$name::{run, seeds};
            try_harness(stringify!($name), run, seeds(), $rounds);
        }
    )*};
}

harnesses! {
    client: 200,
    control: 3000,
    devices: 500,
    fcode: 200,
    forth: 200,
    gdb: 200,
    hfs: 1000,
    labels: 2000,
    instructions: 500,
    load: 200,
    model: 2000,
    network: 2000,
    nvram: 500,
    paths: 200,
    powerpc: 200,
    rom: 500,
    tokenizer: 500,
    volumes: 1000,
}
