//! `SplitRecovery` resources as files. `dev` writes each one's `NAME.json`, and `podtable recover` its `NAME.spec`, so that
//! neither can undo what the other has written.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use kube::ResourceExt;
use podtable_crds::SplitRecovery;
use podtable_environment::write_durably;

pub struct Records(PathBuf);

impl Records {
    pub fn within(data: &Path) -> Records {
        Records(data.join("recoveries"))
    }

    pub fn list(&self) -> Result<Vec<SplitRecovery>> {
        let files = fs::read_dir(&self.0).into_iter().flatten().flatten().map(|entry| entry.path());
        let read = |file: PathBuf| {
            let mut recovery: SplitRecovery = serde_json::from_slice(&fs::read(&file)?)?;
            if let Ok(spec) = fs::read(file.with_extension("spec")) {
                recovery.spec = serde_json::from_slice(&spec)?;
            }
            anyhow::Ok(recovery)
        };
        let records = files.filter(|file| file.extension().is_some_and(|ending| ending == "json"));
        records.map(|file| read(file.clone()).with_context(|| format!("cannot read {}", file.display()))).collect()
    }

    pub fn save(&self, recovery: &SplitRecovery) -> Result<()> {
        fs::create_dir_all(&self.0)?;
        Ok(write_durably(&self.0.join(format!("{}.json", recovery.name_any())), &serde_json::to_vec_pretty(recovery)?)?)
    }

    pub fn save_spec(&self, recovery: &SplitRecovery) -> Result<()> {
        Ok(write_durably(
            &self.0.join(format!("{}.spec", recovery.name_any())),
            &serde_json::to_vec_pretty(&recovery.spec)?,
        )?)
    }

    pub fn delete(&self, name: &str) -> Result<()> {
        fs::remove_file(self.0.join(format!("{name}.spec"))).ok();
        Ok(fs::remove_file(self.0.join(format!("{name}.json")))?)
    }
}
