//! How long a million rows take to import and export, and in how much memory. Run it with `make bench`.

use std::io::Write;
use std::time::{Duration, Instant};

use podtable_e2e::{Dev, Running, is_wanted, peak_resident_bytes, people, podtable};
use rand::SeedableRng;
use rand::rngs::StdRng;
use rand::seq::SliceRandom;

const ROWS: usize = 1_000_000;

fn main() {
    println!("| command | time | peak memory |\n|---|---|---|");
    for (ending, order) in [("csv", "in order"), ("jsonl", "in order"), ("csv", "shuffled")] {
        if !is_wanted(order) {
            continue;
        }
        let mut ids = Vec::from_iter(0..ROWS);
        if order == "shuffled" {
            ids.shuffle(&mut StdRng::seed_from_u64(0));
        }
        let dev = Dev::start(people::FIRST, 3, 1);
        let path = dev.folder.path().join("people").with_extension(ending);
        let mut file = std::io::BufWriter::new(std::fs::File::create(&path).expect("a file"));
        let line = |id| match (ending, people::old(id)) {
            ("csv", row) => ["id", "name", "email"].map(|name| row[name].as_str().unwrap_or_default()).join(","),
            (_, row) => row.to_string(),
        };
        let mut lines =
            (ending == "csv").then(|| "id,name,email".to_owned()).into_iter().chain(ids.into_iter().map(line));
        lines.try_for_each(|line| writeln!(file, "{line}")).and(file.flush()).expect("room on the disk");
        for verb in ["import", "export"] {
            let began = Instant::now();
            let mut process =
                Running::quietly(podtable().args([verb, "--url", &dev.sidecars[0].url, "people"]).arg(&path));
            let most = peak_resident_bytes(process.pid(), Duration::from_millis(20), || {
                process.0.try_wait().expect("a process").inspect(|status| assert!(status.success())).is_none()
            });
            println!("| `{verb}`, {ending}, {order} | {:.1?} | {} MB |", began.elapsed(), most / 1_000_000);
        }
        assert_eq!(std::fs::read_to_string(&path).expect("the export").matches("@example.com").count(), ROWS);
    }
}
