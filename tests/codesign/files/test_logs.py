"""One measurement, as many programs and languages print it. The values are made up."""

import json

import numpy as np
import pytest

from codesign.files.delays import read_trace
from codesign.files.references import Folder

LOST = np.nan
TIMES = [LOST, 21.5, 23.0, LOST, 1048.0, 22.5, LOST, LOST]  # in ms; losses at both ends

IPUTILS = {  # the end of the banner, a reply, a refusal, and the summary
    "English": (
        "56(84) bytes of data.",
        "64 bytes from h: icmp_seq={n} ttl=57 time={t} ms",
        "From g icmp_seq={n} Frag needed and DF set (mtu = 1400)",
        "8 packets transmitted, 4 received, +1 errors, 50% packet loss, time 7011ms",
    ),
    "Czech": (
        "56 (84) datových bajtů.",
        "64 bajtů z h: pořadí={n} TTL=57 čas={t} ms",
        "Od g pořadí={n} Cílový stroj je nedosažitelný",
        "8 paketů odesláno, 4 přijato, 50% ztráta paketů, čas 7011 ms",
    ),
    "French": (
        "56(84) octets de données.",
        "64 octets de h\u00a0: icmp_seq={n} ttl=57 temps={comma}\u00a0ms",
        "De g icmp_seq={n} Hôte de destination injoignable",
        "8 paquets transmis, 4 reçus, 50\u00a0% paquets perdus, temps 7011\u00a0ms",
    ),
    "Japanese": (
        "56(84) バイトのデータ",
        "64 バイト応答 送信元 h: icmp_seq={n} ttl=57 時間={t}ミリ秒",
        "送信元 g icmp_seq={n} ホストに届きません",
        "送信パケット数 8, 受信パケット数 4, パケット損失 50%, 時間 7011ミリ秒",
    ),
    "Chinese": (
        "56(84) 字节的数据。",
        "64 字节\uff0c来自 h: icmp_seq={n} ttl=57 时间={t} 毫秒",
        "来自 g icmp_seq={n} 目标主机不可达",
        "已发送 8 个包\uff0c 已接收 4 个包, 50% 包丢失, 耗时 7011 毫秒",
    ),
    "Korean": (
        "56(84) 바이트의 데이터.",
        "64 바이트 (h에서): icmp_seq={n} ttl=57 시간={t} ms",
        "icmp_seq={n}에 대한 응답이 아직 없습니다",
        "8 패킷이 전송됨, 4 수신됨, 50% 패킷 손실, 시간 7011ms",
    ),
    "Georgian": (
        "56(84) ბაიტი.",
        "64 ბაიტი h-დან: icmp_seq={n} ttl =57 დრო = {t} მწმ",
        "პასუხის გარეშე. icmp_sql={n}",
        "გადაცემულია 8 პაკეტი, მიღებულია 4, 50% პაკეტი დაიკარგა, დრო 7011მწმ",
    ),
    "Turkish": (
        "56(84) bayt veri.",
        "64 bayt, h'den: icmp_seq={n} ttl=57 zaman={t} ms",
        "icmp_seq={n} için henüz cevap yok",
        "8 paket iletildi, 4 ulaştı, %50 paket yitimi, süre 7011ms",  # noqa: RUF001
    ),
}


def lines(reply, loss="", first=0):
    """A line for each packet, but none for a loss unless it has a form."""
    forms = [(loss if np.isnan(t) else reply, n, t) for n, t in enumerate(TIMES, first)]
    return "".join(
        form.format(n=n, t=t, comma=str(t).replace(".", ","), us=1000 * t) + "\n"
        for form, n, t in forms
        if form
    )


def iputils(language):
    banner, reply, refusal, summary = IPUTILS[language]
    body = lines(reply, first=1) + refusal.format(n=7)
    closing = "rtt min/avg/max/mdev = 21.500/278.750/1048.000/444.100 ms"
    return f"PING h (192.0.2.1) {banner}\n{body}\n\n--- h ping ---\n{summary}\n{closing}\n"


WINDOWS_SUMMARY = (
    "  Sent = 8, Received = 4, Lost = 4 (50% loss),\n  Minimum = 21ms, Maximum = 1048ms\n"
)
FPING = "h : [{n}], 64 bytes, {t} ms (24.0 avg, 25% loss)"
FPING_SUMMARY = "\nh : xmt/rcv/%loss = 8/4/50%, min/avg/max = 21.5/279/1048\n"
ARPING = "ARPING 192.0.2.1 from 192.0.2.2 eth0\n"
ARPING += lines("Unicast reply from 192.0.2.1 [02:00:5E:10:00:01]  {t}ms")
LOGS = {language: iputils(language) for language in IPUTILS} | {
    "stamped": "".join(f"Dec 24 10:00:07 {x}\n" for x in iputils("Czech").splitlines()),
    "in colour": iputils("English").replace("64 bytes", "\x1b[32m64").replace("\n8", "\n\x1b[1m8"),
    "BSD": "PING6(56=40+8+8 bytes) fe80::1%en0 --> fe80::2%en0\n"
    + lines("16 bytes from fe80::2%en0, icmp_seq={n} hlim=64 time={t} ms")
    + "8 packets transmitted, 4 packets received, 50.0% packet loss\n",
    "Windows in Chinese": "正在 Ping 192.0.2.1 具有 32 字节的数据:\n"
    + lines("来自 192.0.2.1 的回复: 字节=32 时间={t}ms TTL=57", "请求超时。")
    + "192.0.2.1 的 Ping 统计信息:\n"
    + "    数据包: 已发送 = 8\uff0c已接收 = 4\uff0c丢失 = 4 (50% 丢失)\n",
    "Windows in Italian": "Esecuzione di Ping 192.0.2.1 con 32 byte di dati:\n"
    + lines("Risposta da 192.0.2.1: byte=32 durata={t}ms TTL=57", "Richiesta scaduta.")
    + "Statistiche Ping per 192.0.2.1:\n  Pacchetti: Trasmessi = 8, Ricevuti = 4,\n"
    + "  Persi = 4 (50% persi),\n  Minimo = 21ms, Massimo =  1048ms, Medio =  278ms\n",
    "fping": lines(FPING, "h : [{n}], timed out (NaN avg, 100% loss)") + FPING_SUMMARY,
    "fping 4 with -D": lines("[1700000000.5] " + FPING) + FPING_SUMMARY,
    "irtt": "[Connecting] connecting to h\n[192.0.2.1:2112] [Connected] connection established\n"
    + lines("seq={n} rtt={us}µs rd=9.1ms sd=12ms ipdv=n/a").replace("1048000.0µs", "1.048s")
    + "  RTT  21.5ms  279ms\n  packets sent/received: 8/4 (50.00% loss)\n"
    + " server packets received: 6/8 (25.00%/33.33% loss up/down)\n",
    "psping": "PsPing v2.12\nSysinternals - www.sysinternals.com\n\n"
    + "Pinging 192.0.2.1 with 32 bytes of data:\n9 iterations (warmup 1) ping test:\n"
    + "Reply from 192.0.2.1: 99.00ms\n"
    + lines("Reply from 192.0.2.1: {t}ms", "Request timed out.")
    + f"\nPing statistics for 192.0.2.1:\n{WINDOWS_SUMMARY}",
    "psping over TCP": "TCP connect to 192.0.2.1:80:\n9 iterations (warmup 1) ping test:\n"
    + "Connecting to 192.0.2.1:80 (warmup): from 192.0.2.2:5000: 99.00ms\n"
    + lines(
        "Connecting to 192.0.2.1:80: from 192.0.2.2:500{n}: {t}ms",
        "Connecting to 192.0.2.1:80: from 0.0.0.0:500{n}:\nThe timeout period expired.",
    )
    + WINDOWS_SUMMARY,
    "Habets's arping": "ARPING 192.0.2.1\n"
    + lines("60 bytes from 02:00:5e:10:00:01 (192.0.2.1): index=0 time={us} usec", "Timeout")
    + "\n--- 192.0.2.1 statistics ---\n"
    + "8 packets transmitted, 4 packets received,  50% unanswered (0 extra)\n",
}


@pytest.fixture
def trace(tmp_path, write, notes):
    def trace(content, after=""):
        write("t.log", content)
        return 1e3 * read_trace(f"t.log{after}", Folder(tmp_path))

    return trace


def same(delays):
    return pytest.approx(delays, nan_ok=True)


@pytest.mark.parametrize("program", LOGS)
def test_every_program_and_language_gives_the_same_trace(program, trace, notes):
    assert trace(LOGS[program]) == same(TIMES)
    assert "8 packets, 4 lost" in notes()
    assert "no summary" not in notes()
    assert trace(2 * LOGS[program].replace("\n", "\r\n")) == same(2 * TIMES)


@pytest.mark.parametrize("program", LOGS)
def test_a_log_that_disagrees_with_its_summary_is_refused(program, trace, refusal):
    kept = [
        x for x in LOGS[program].splitlines() if not any(t in x for t in ("22.5", "22,5", "22500"))
    ]
    assert "the summary says" in refusal(trace, "\n".join(kept))


@pytest.mark.parametrize(
    "log", ["PING h (h) 56(84) bytes of data.\n8 packets transmitted, 4 received,", FPING_SUMMARY]
)
def test_a_quiet_log_is_not_taken_for_a_dead_link(log, trace, refusal):
    assert "no line gives the time" in refusal(trace, log)


def test_numbering_may_start_anywhere(trace):
    body = lines("16 bytes from ::1: icmp_seq={n} hlim=64 time={t}ms", first=40)
    summary = "{} packets transmitted, 4 packets received. Packet loss = 20.0%.\nDone\n"
    assert trace(body + summary.format(5)) == same(TIMES[1:6])
    assert trace(body + summary.format(7)) == same(TIMES[1:])


def test_fping_lists_and_hosts(trace, refusal):
    log = "north : - 21.5 23.0 - 1048 22.5 - -\nsouth : 1 2 3 4 5 6 7 -\n"
    assert trace(log, ":north") == same(TIMES)
    assert "north, south" in refusal(trace, log)
    assert trace(LOGS["fping"] + "g : [0], 64 bytes, 5 ms (5 avg, 0% loss)\n", ":h") == same(TIMES)


def test_irtt_as_json(trace):
    trips = [
        {"seqno": n, "lost": "true_up", "delay": {}}
        if np.isnan(t)
        else {"seqno": n, "lost": "false", "delay": {"rtt": round(1e6 * t)}}
        for n, t in enumerate(TIMES)
    ]
    stats = {"packets_sent": 8, "packets_received": 4}
    assert trace(json.dumps({"stats": stats, "round_trips": trips})) == same(TIMES)


def test_arping_counts_its_losses_but_cannot_place_them(trace, notes, refusal):
    summary = "Sent 8 probes (1 broadcast(s))\nReceived {} response(s)\n"
    assert trace(ARPING + summary.format(4)) == same([21.5, LOST, 23, LOST, 1048, LOST, 22.5, LOST])
    assert "spread evenly" in notes()
    assert "5 replies came, but 4" in refusal(trace, ARPING + summary.format(5))


@pytest.mark.parametrize(
    ("header", "arrived", "lost"),
    [
        ('"Latency (ms)","Status"', '"{t}","Success"', '"0","TimedOut"'),
        ("rtt_ms,status", "{t},ok", "4000,TtlExceeded"),
        ("rtt_ms,remark", "{t},", "1000,request timed out"),
        ("rtt_ms,lost", "{t},0", "1000,1"),
        ("success,rtt_ms", "True,{t}", "False,-1"),
        ("rtt_ms;Ergebnis", "{comma};Erfolg", "0;Zeitüberschreitung"),
        ("rtt_ms,StatusCode", "{t},0", "0.0,11010"),
    ],
)
def test_a_column_of_statuses_marks_the_losses(header, arrived, lost, trace, notes):
    assert trace(f"{header}\n{lines(arrived, lost)}") == same(TIMES)
    assert "a packet is lost where" in notes()


def test_a_time_of_zero_is_doubted_unless_a_status_vouches_for_it(trace, notes):
    assert trace("rtt_ms,status\n0,Success\n1,Success\n0,TimedOut\n") == same([0, 1, LOST])
    assert "exactly 0" not in notes()
    assert trace("rtt_ms,node\n0,a\n1,a\n2,b\n0,b\n") == same([0, 1, 2, 0])
    assert "exactly 0 for 2 of the packets" in notes()


@pytest.mark.parametrize("heading", ["delay(ms)", "delay[ms]", "delay (ms)"])
def test_a_unit_in_brackets_is_no_subscript(heading, trace):
    assert trace(f"speed(m/s),{heading}\n7,21\n8,24\n", f":{heading}") == same([21, 24])


@pytest.mark.parametrize(
    "log",
    [
        "traceroute to h (192.0.2.1), 30 hops max\n 1  g  1.2 ms  1.1 ms  1.3 ms\n",
        "HOST: a  Loss%   Snt   Last   Avg\n  1.|-- g  0.0%  10  1.2  1.3\n",
        "SENT (0.01s) ICMP [a > b Echo request id=1 seq=1] IP [ttl=64 id=7]\n",
        '{"times": [1, 2]}',
        lines("Probing h:80/tcp, port is open, took {t} ms"),
    ],
    ids=lambda log: log[:7],
)
def test_a_format_that_is_not_read_is_called_that(log, trace, refusal):
    assert "a format that is not read" in refusal(trace, log)
