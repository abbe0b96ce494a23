//! One contract, for both stores.

use std::net::{TcpListener, TcpStream};
use std::process::{Child, Command, Stdio};
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use pspages::session::{Address, Error, Id, Locks, Record, Result, Sessions, Wait, now};

const PATIENCE: Duration = Duration::from_secs(30);

fn record(data: &[u8], age: f64) -> Record {
    Record { data: data.into(), created: 1.5, accessed: now() - age, timeout: 100.0 }
}

fn locked(sessions: &Arc<Sessions>, id: Id) -> Result<Locks> {
    let locks = Locks::default();
    locks.add(sessions.lock(id, PATIENCE)?)?;
    Ok(locks)
}

fn keeps_the_contract(address: &Address) -> Result<()> {
    let sessions = &Sessions::open(address)?;
    let (id, other) = (Id::random()?, Id::random()?);
    assert_eq!(sessions.load(id)?, None);

    // What is saved comes back whole, until it expires or is deleted.
    let locks = locked(sessions, id)?;
    let saved = record(b"\0\xff binary", 50.0);
    locks.write(sessions, id, Some(&saved), Wait::Yes)?;
    assert_eq!(sessions.load(id)?.as_ref(), Some(&saved));
    sessions.touch(id, Wait::Yes)?;
    assert!(sessions.load(id)?.is_some_and(
        |touched| touched.accessed > saved.accessed + 49.0 && touched.data == saved.data
    ));
    locks.write(sessions, id, Some(&record(b"old", 101.0)), Wait::Yes)?;
    assert_eq!(sessions.load(id)?, None);
    locks.write(sessions, id, Some(&saved), Wait::Yes)?;
    locks.write(sessions, id, None, Wait::Yes)?;
    sessions.touch(id, Wait::Yes)?;
    assert_eq!(sessions.load(id)?, None);

    // A lock is on one id, and one that is taken away saves nothing.
    assert!(matches!(sessions.lock(id, Duration::from_millis(20)), Err(Error::Busy)));
    drop(sessions.lock(other, Duration::ZERO)?);
    locks.revoke();
    assert!(matches!(locks.write(sessions, id, Some(&saved), Wait::Yes), Err(Error::LockLost)));

    let append = || {
        let locks = locked(sessions, id)?;
        let data = sessions.load(id)?.map_or(Vec::new(), |stored| stored.data);
        locks.write(sessions, id, Some(&record(&[&data[..], b"x"].concat(), 0.0)), Wait::Yes)
    };
    thread::scope(|scope| {
        for _ in 0..8 {
            scope.spawn(|| (0..25).try_for_each(|_| append()).expect("every update succeeds"));
        }
    });
    assert_eq!(sessions.load(id)?.map(|stored| stored.data.len()), Some(200));
    Ok(())
}

#[test]
fn sqlite() -> Result<()> {
    let folder = tempfile::tempdir().expect("there is a temporary folder");
    keeps_the_contract(&Address::Sqlite(folder.path().join("sessions.db")))
}

struct Killed(Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

#[test]
fn redis() -> Result<()> {
    let address = TcpListener::bind("127.0.0.1:0")
        .and_then(|probe| probe.local_addr())
        .expect("a port is free");
    let options = ["--bind", "127.0.0.1", "--port", &address.port().to_string(), "--save", ""];
    let Ok(_server) =
        Command::new("redis-server").args(options).stdout(Stdio::null()).spawn().map(Killed)
    else {
        assert!(std::env::var_os("PSPAGES_NO_SKIPS").is_none(), "this test needs redis-server");
        eprintln!("skipped: needs redis-server");
        return Ok(());
    };
    let is_up = |_| {
        TcpStream::connect(address)
            .inspect_err(|_| thread::sleep(Duration::from_millis(20)))
            .is_ok()
    };
    assert!((0..500).any(is_up));
    keeps_the_contract(&Address::Redis {
        url: format!("redis://{address}"),
        ca_file: None,
        prefix: "test".into(),
        lease: PATIENCE,
    })
}
