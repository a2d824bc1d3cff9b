//! Opens listening sockets, with errors that name the remedy.

use std::fmt;
use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;

use skytick_config::Listen;
use skytick_ntp as ntp;
use skytick_os::net::prepare_to_serve;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

const TCP_BACKLOG: i32 = 128;
/// Room for a thousand clients that ask in the same millisecond, where the kernel's limit allows it.
const UDP_BUFFER: usize = 1 << 20;

/// One address of a `listen` setting. `[::]` covers IPv4 as well, unless an IPv4 address with its port is listed; on
/// a machine without IPv6 it means `0.0.0.0`.
#[derive(Clone, Copy)]
pub struct Binding {
    /// The configuration's table that has the setting.
    table: &'static str,
    address: SocketAddr,
    has_v4_twin: bool,
}

impl Binding {
    /// Each address once.
    pub fn all<const PORT: u16>(table: &'static str, listen: &[Listen<PORT>]) -> Vec<Self> {
        let mut bindings = Vec::new();
        for (index, &Listen(address)) in listen.iter().enumerate() {
            if address.port() != 0 && listen[..index].contains(&Listen(address)) {
                continue;
            }
            let has_v4_twin =
                listen.iter().any(|other| other.0.is_ipv4() && other.0.port() == address.port());
            bindings.push(Self { table, address, has_v4_twin });
        }
        bindings
    }

    /// `open` is told whether the socket is to be for IPv6 only. Nothing is opened where the twin is all that is left.
    fn open<T>(self, open: impl Fn(SocketAddr, bool) -> io::Result<T>) -> Result<Option<T>, ListenError> {
        let Self { table, address, has_v4_twin } = self;
        let lacks_ipv6 = |error: &io::Error| error.raw_os_error() == Some(libc::EAFNOSUPPORT);
        // Where IPv6 is turned off, the loopback of IPv4 is enough.
        let is_optional = has_v4_twin && address.ip() == Ipv6Addr::LOCALHOST;
        let outcome = match open(address, has_v4_twin) {
            Err(error) if lacks_ipv6(&error) && address.ip() == Ipv6Addr::UNSPECIFIED => {
                if has_v4_twin {
                    return Ok(None);
                }
                open((Ipv4Addr::UNSPECIFIED, address.port()).into(), false)
            }
            Err(error)
                if is_optional && (lacks_ipv6(&error) || error.kind() == ErrorKind::AddrNotAvailable) =>
            {
                return Ok(None);
            }
            outcome => outcome,
        };
        outcome.map(Some).map_err(|cause| ListenError {
            table,
            address,
            cause: cause.into(),
            is_from_flag: false,
        })
    }

    /// Gives what it was bound to as well. Call it within the runtime.
    pub fn listen_tcp(self) -> Result<Option<(SocketAddr, TcpListener)>, ListenError> {
        self.open(|address, only_v6| {
            let socket = socket(address, Type::STREAM, only_v6)?;
            socket.set_reuse_address(true)?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into())?;
            socket.listen(TCP_BACKLOG)?;
            let listener = TcpListener::from_std(socket.into())?;
            Ok((listener.local_addr()?, listener))
        })
    }

    /// The same for UDP.
    pub fn bind_udp(self) -> Result<Option<(SocketAddr, tokio::net::UdpSocket)>, ListenError> {
        self.open(|address, only_v6| {
            let socket = socket(address, Type::DGRAM, only_v6)?;
            socket.set_nonblocking(true)?;
            socket.bind(&address.into())?;
            let socket = tokio::net::UdpSocket::from_std(socket.into())?;
            Ok((socket.local_addr()?, socket))
        })
    }
}

#[derive(Clone, Debug)]
pub struct ListenError {
    table: &'static str,
    address: SocketAddr,
    cause: Arc<io::Error>,
    is_from_flag: bool,
}

impl ListenError {
    /// For a command that takes the address from a flag, which is named as the table is.
    pub fn set_by_flag(self) -> Self {
        Self { is_from_flag: true, ..self }
    }
}

impl std::error::Error for ListenError {}

impl fmt::Display for ListenError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { table, address, cause, is_from_flag } = self;
        let port = address.port();
        let service = match *table {
            "gpsd" | "chrony" => format!("{table}'s clients"),
            protocol => protocol.to_uppercase(),
        };
        write!(f, "cannot listen on {address} for {service}: ")?;
        match cause.kind() {
            ErrorKind::AddrInUse if port == ntp::PORT => f.write_str(
                "another time daemon has the port (`ss -lunp 'sport = 123'` names it). Stop that one",
            ),
            ErrorKind::AddrInUse => {
                write!(f, "another program has the port (`ss -ltunp 'sport = {port}'` names it). Stop it")
            }
            ErrorKind::PermissionDenied => f.write_str(
                "a port below 1024 needs CAP_NET_BIND_SERVICE. Run skytick as its service or as root",
            ),
            ErrorKind::AddrNotAvailable => {
                f.write_str("this machine has no such address. Bring its interface up")
            }
            _ => write!(f, "{cause}. Mend that"),
        }?;
        if *is_from_flag {
            write!(f, ", or choose another address with --{table}")
        } else {
            write!(f, ", or choose another address in [{table}] listen")
        }
    }
}

/// Opens every address, or none.
fn open_each<const PORT: u16, T>(
    table: &'static str,
    listen: &[Listen<PORT>],
    open: impl Fn(SocketAddr, bool) -> io::Result<T>,
) -> Result<Vec<T>, ListenError> {
    let opened =
        Binding::all(table, listen).into_iter().filter_map(|binding| binding.open(&open).transpose());
    opened.collect()
}

fn socket(address: SocketAddr, kind: Type, only_v6: bool) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    if address.is_ipv6() {
        socket.set_only_v6(only_v6)?;
    }
    Ok(socket)
}

/// Lets a socket be bound to an address that has yet to come, such as a VPN's. It works from the moment that it does.
fn bind_ahead_of_address(socket: &Socket, address: SocketAddr) -> io::Result<()> {
    match address {
        _ if !may_come_and_go(address) => Ok(()),
        SocketAddr::V4(_) => socket.set_freebind_v4(true),
        SocketAddr::V6(_) => socket.set_freebind_v6(true),
    }
}

pub fn may_come_and_go(address: SocketAddr) -> bool {
    !address.ip().is_unspecified() && !address.ip().is_loopback()
}

/// Fails while this machine lacks the address of one of NTP's sockets.
pub fn check_address(address: SocketAddr) -> Result<(), ListenError> {
    let mut any_port = address;
    any_port.set_port(0);
    match UdpSocket::bind(any_port) {
        Err(cause) if cause.kind() == ErrorKind::AddrNotAvailable => {
            Err(ListenError { table: "ntp", address, cause: cause.into(), is_from_flag: false })
        }
        _ => Ok(()),
    }
}

/// For each address, what it was bound to and `count` sockets among which the kernel shares its requests.
pub fn listen_udp(
    listen: &[Listen<123>],
    count: u32,
) -> Result<Vec<(SocketAddr, Vec<UdpSocket>)>, ListenError> {
    open_each("ntp", listen, |address, only_v6| {
        let open = |address: SocketAddr, is_shared: bool| -> io::Result<UdpSocket> {
            let socket = socket(address, Type::DGRAM, only_v6)?;
            socket.set_reuse_port(is_shared)?;
            socket.set_recv_buffer_size(UDP_BUFFER)?;
            socket.set_send_buffer_size(UDP_BUFFER)?;
            prepare_to_serve(&socket, address)?;
            bind_ahead_of_address(&socket, address)?;
            socket.bind(&address.into())?;
            Ok(socket.into())
        };
        // A shared socket would silently join those of another daemon, so the port is first taken alone.
        let alone = open(address, false)?;
        let address = alone.local_addr()?;
        if count == 1 {
            return Ok((address, vec![alone]));
        }
        socket2::SockRef::from(&alone).set_reuse_port(true)?;
        let others = (1..count).map(|_| open(address, true));
        Ok((address, std::iter::once(Ok(alone)).chain(others).collect::<io::Result<_>>()?))
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn opened_without_ipv6(listen: &[&str]) -> Result<Vec<String>, ListenError> {
        let listen: Vec<Listen<123>> =
            listen.iter().map(|address| Listen(address.parse().unwrap())).collect();
        open_each("ntp", &listen, |address, _| match address {
            SocketAddr::V4(_) => Ok(address.to_string()),
            SocketAddr::V6(_) => Err(io::Error::from_raw_os_error(libc::EAFNOSUPPORT)),
        })
    }

    #[test]
    fn without_ipv6_every_address_means_every_ipv4_address() {
        assert_eq!(opened_without_ipv6(&["[::]:123"]).unwrap(), ["0.0.0.0:123"]);
        assert_eq!(
            opened_without_ipv6(&["[::]:123", "0.0.0.0:123", "0.0.0.0:123"]).unwrap(),
            ["0.0.0.0:123"]
        );
        assert_eq!(opened_without_ipv6(&["127.0.0.1:323", "[::1]:323"]).unwrap(), ["127.0.0.1:323"]);
        assert!(
            opened_without_ipv6(&["[::1]:123"])
                .unwrap_err()
                .to_string()
                .starts_with("cannot listen on [::1]:123 for NTP")
        );
    }
}
