//! The file under a table: how it gets memory, and gives it back while readers may still have it mapped.
//!
//! Its length never changes, since a mapped page beyond the end raises `SIGBUS` in whoever touches it. So the file is sparse. Touching a hole does the
//! same if the volume is full, so memory is allocated before it is written.

use std::fs::{File, Permissions};
use std::io;
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt};
use std::path::{Path, PathBuf};

const EXTENSION: &str = "table";
/// Left free for readers of a retired file, who touch a hole or two before they notice.
const RESERVE_BYTES: u64 = 4 << 20;

pub(crate) struct Backing {
    pub file: File,
    /// `None` if only this process can reach it.
    pub path: Option<PathBuf>,
    length: u64,
}

impl Backing {
    /// Any user may read it, and `name` is a part of the file's.
    pub fn shared(folder: &Path, name: &str, length: u64) -> io::Result<Backing> {
        let path = folder.join(format!("{name}.{EXTENSION}"));
        let file = File::options().read(true).write(true).create_new(true).open(&path)?;
        let backing = Backing { file, path: Some(path), length };
        backing.file.set_permissions(Permissions::from_mode(0o644))?;
        backing.file.set_len(length).map(|()| backing)
    }

    pub fn private(length: u64) -> io::Result<Backing> {
        #[cfg(target_os = "linux")]
        let file = File::from(rustix::fs::memfd_create("podtable", rustix::fs::MemfdFlags::CLOEXEC)?);
        #[cfg(not(target_os = "linux"))]
        let file = tempfile::tempfile()?;
        file.set_len(length).map(|()| Backing { file, path: None, length })
    }

    pub fn allocate(&self, from: u64, bytes: u64) -> io::Result<()> {
        let volume = rustix::fs::fstatvfs(&self.file)?;
        // One without a limit has no blocks at all.
        if volume.f_blocks > 0 && volume.f_bavail.saturating_mul(volume.f_frsize) < bytes + RESERVE_BYTES {
            return Err(io::ErrorKind::StorageFull.into());
        }
        #[cfg(target_os = "linux")]
        if rustix::fs::fallocate(&self.file, rustix::fs::FallocateFlags::KEEP_SIZE, from, bytes).is_ok() {
            return Ok(());
        }
        write_zeros(&self.file, from, bytes)
    }

    pub fn wipe(&self) -> io::Result<()> {
        wipe(&self.file)
    }

    /// Whether nobody has truncated or removed it.
    pub fn is_in_place(&self) -> bool {
        let is_linked = |file: &std::fs::Metadata| self.path.is_none() || file.nlink() > 0;
        self.file.metadata().is_ok_and(|file| file.len() == self.length && is_linked(&file))
    }
}

impl Drop for Backing {
    /// Readers that are idle keep their mappings, and would keep the memory with them.
    fn drop(&mut self) {
        punch_out(&self.file, self.length).ok();
        self.path.iter().for_each(|path| drop(std::fs::remove_file(path)));
    }
}

fn write_zeros(file: &File, from: u64, bytes: u64) -> io::Result<()> {
    static ZEROS: [u8; 64 << 10] = [0; 64 << 10];
    let end = from + bytes;
    let mut pieces = (from..end).step_by(ZEROS.len());
    pieces.try_for_each(|at| file.write_all_at(&ZEROS[..ZEROS.len().min((end - at) as usize)], at))
}

#[cfg(target_os = "linux")]
fn punch_out(file: &File, bytes: u64) -> io::Result<()> {
    use rustix::fs::FallocateFlags;
    Ok(rustix::fs::fallocate(file, FallocateFlags::PUNCH_HOLE | FallocateFlags::KEEP_SIZE, 0, bytes)?)
}

#[cfg(not(target_os = "linux"))]
fn punch_out(_: &File, _: u64) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

fn wipe(file: &File) -> io::Result<()> {
    let length = file.metadata()?.len();
    punch_out(file, length).or_else(|_| write_zeros(file, 0, length))
}

/// Retires the files that an earlier process has left in `folder`. Their leases may last, and they will miss all further writes.
pub fn retire_left_overs(folder: &Path) -> io::Result<()> {
    for entry in std::fs::read_dir(folder)? {
        let entry = entry?;
        let path = entry.path();
        if entry.file_type()?.is_file() && path.extension().is_some_and(|extension| extension == EXTENSION) {
            wipe(&File::options().write(true).open(&path)?)?;
            std::fs::remove_file(&path)?;
        }
    }
    Ok(())
}
