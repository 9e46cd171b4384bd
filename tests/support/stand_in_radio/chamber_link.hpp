// The stand-in's air: the made-up radio of `hil emulate`, on a loopback port. It takes one owner at a time.
#pragma once

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <sys/socket.h>
#include <unistd.h>

#include <complex>
#include <stdexcept>
#include <string>
#include <vector>

using Samples = std::vector<std::complex<float>>;

class ChamberLink {
public:
    explicit ChamberLink(int port) : socket_(socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0)) {
        sockaddr_in address{};
        address.sin_family = AF_INET;
        address.sin_port = htons(port);
        address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
        const int yes = 1;
        setsockopt(socket_, IPPROTO_TCP, TCP_NODELAY, &yes, sizeof yes);
        const timeval patience{1, 0};
        setsockopt(socket_, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof patience);
        try {
            if (connect(socket_, reinterpret_cast<sockaddr *>(&address), sizeof address)) throw std::exception();
            set("*CLS");
        } catch (const std::exception &) {
            close(socket_);
            throw std::runtime_error("the device is unplugged, or already claimed");
        }
    }

    ~ChamberLink() { close(socket_); }

    void set(const std::string &command) {
        write(command + ";*OPC?\n");
        read(2);
    }

    // What the receiver hears while `sent` is on the air.
    Samples exchange(const Samples &sent) {
        if (sent != loaded_) {
            const std::string data(reinterpret_cast<const char *>(sent.data()), sent.size() * sizeof sent[0]);
            const std::string size = std::to_string(data.size());
            write(":WAV #" + std::to_string(size.size()) + size + data + "\n");
            loaded_ = sent;
        }
        write(":BURS?\n");
        const std::string data = read(std::stoul(read(read(2)[1] - '0')) + 1);
        const auto *first = reinterpret_cast<const std::complex<float> *>(data.data());
        return Samples(first, first + sent.size());
    }

private:
    void write(const std::string &data) {
        if (send(socket_, data.data(), data.size(), MSG_NOSIGNAL) != ssize_t(data.size())) lose();
    }

    std::string read(size_t count) {
        std::string data(count, 0);
        for (size_t filled = 0; filled < count;) {
            const ssize_t got = recv(socket_, &data[filled], count - filled, 0);
            if (got < 0 && errno == EINTR) continue;
            if (got <= 0) lose();
            filled += got;
        }
        return data;
    }

    [[noreturn]] void lose() {
        shutdown(socket_, SHUT_RDWR);
        throw std::runtime_error("the link to the device is lost");
    }

    int socket_;
    Samples loaded_;
};
